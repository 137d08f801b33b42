from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Verdict(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    VERDICT_UNSPECIFIED: _ClassVar[Verdict]
    VERDICT_SUCC: _ClassVar[Verdict]
    VERDICT_FAIL: _ClassVar[Verdict]

class SliceType(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    SLICE_TYPE_UNSPECIFIED: _ClassVar[SliceType]
    SLICE_TYPE_EMBB: _ClassVar[SliceType]
    SLICE_TYPE_URLLC: _ClassVar[SliceType]
    SLICE_TYPE_MIOT: _ClassVar[SliceType]
    SLICE_TYPE_V2X: _ClassVar[SliceType]

class Isolation(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    ISOLATION_UNSPECIFIED: _ClassVar[Isolation]
    ISOLATION_NONE: _ClassVar[Isolation]
    ISOLATION_LOGICAL: _ClassVar[Isolation]
    ISOLATION_PHYSICAL: _ClassVar[Isolation]

class SliceState(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    SLICE_STATE_UNSPECIFIED: _ClassVar[SliceState]
    SLICE_STATE_ACTIVE: _ClassVar[SliceState]
    SLICE_STATE_RELEASED: _ClassVar[SliceState]
    SLICE_STATE_EXPIRED: _ClassVar[SliceState]
    SLICE_STATE_SCHEDULED: _ClassVar[SliceState]
    SLICE_STATE_REVOKED: _ClassVar[SliceState]
VERDICT_UNSPECIFIED: Verdict
VERDICT_SUCC: Verdict
VERDICT_FAIL: Verdict
SLICE_TYPE_UNSPECIFIED: SliceType
SLICE_TYPE_EMBB: SliceType
SLICE_TYPE_URLLC: SliceType
SLICE_TYPE_MIOT: SliceType
SLICE_TYPE_V2X: SliceType
ISOLATION_UNSPECIFIED: Isolation
ISOLATION_NONE: Isolation
ISOLATION_LOGICAL: Isolation
ISOLATION_PHYSICAL: Isolation
SLICE_STATE_UNSPECIFIED: SliceState
SLICE_STATE_ACTIVE: SliceState
SLICE_STATE_RELEASED: SliceState
SLICE_STATE_EXPIRED: SliceState
SLICE_STATE_SCHEDULED: SliceState
SLICE_STATE_REVOKED: SliceState

class GetPricesRequest(_message.Message):
    __slots__ = ("calendar_from_ms",)
    CALENDAR_FROM_MS_FIELD_NUMBER: _ClassVar[int]
    calendar_from_ms: int
    def __init__(self, calendar_from_ms: _Optional[int] = ...) -> None: ...

class GetPricesResponse(_message.Message):
    __slots__ = ("quote", "market_id", "calendar", "account_rules", "units")
    QUOTE_FIELD_NUMBER: _ClassVar[int]
    MARKET_ID_FIELD_NUMBER: _ClassVar[int]
    CALENDAR_FIELD_NUMBER: _ClassVar[int]
    ACCOUNT_RULES_FIELD_NUMBER: _ClassVar[int]
    UNITS_FIELD_NUMBER: _ClassVar[int]
    quote: Quote
    market_id: str
    calendar: _containers.RepeatedCompositeFieldContainer[Span]
    account_rules: AccountRules
    units: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, quote: _Optional[_Union[Quote, _Mapping]] = ..., market_id: _Optional[str] = ..., calendar: _Optional[_Iterable[_Union[Span, _Mapping]]] = ..., account_rules: _Optional[_Union[AccountRules, _Mapping]] = ..., units: _Optional[_Iterable[str]] = ...) -> None: ...

class AccountRules(_message.Message):
    __slots__ = ("prepaid", "longest_ms", "per_account")
    PREPAID_FIELD_NUMBER: _ClassVar[int]
    LONGEST_MS_FIELD_NUMBER: _ClassVar[int]
    PER_ACCOUNT_FIELD_NUMBER: _ClassVar[int]
    prepaid: bool
    longest_ms: int
    per_account: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, prepaid: _Optional[bool] = ..., longest_ms: _Optional[int] = ..., per_account: _Optional[_Iterable[str]] = ...) -> None: ...

class Span(_message.Message):
    __slots__ = ("start_ms", "end_ms", "prices", "free")
    START_MS_FIELD_NUMBER: _ClassVar[int]
    END_MS_FIELD_NUMBER: _ClassVar[int]
    PRICES_FIELD_NUMBER: _ClassVar[int]
    FREE_FIELD_NUMBER: _ClassVar[int]
    start_ms: int
    end_ms: int
    prices: _containers.RepeatedScalarFieldContainer[str]
    free: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, start_ms: _Optional[int] = ..., end_ms: _Optional[int] = ..., prices: _Optional[_Iterable[str]] = ..., free: _Optional[_Iterable[str]] = ...) -> None: ...

class NegotiateRequest(_message.Message):
    __slots__ = ("open", "purchase", "decline", "template", "amendment")
    OPEN_FIELD_NUMBER: _ClassVar[int]
    PURCHASE_FIELD_NUMBER: _ClassVar[int]
    DECLINE_FIELD_NUMBER: _ClassVar[int]
    TEMPLATE_FIELD_NUMBER: _ClassVar[int]
    AMENDMENT_FIELD_NUMBER: _ClassVar[int]
    open: Open
    purchase: Purchase
    decline: Decline
    template: Template
    amendment: Amendment
    def __init__(self, open: _Optional[_Union[Open, _Mapping]] = ..., purchase: _Optional[_Union[Purchase, _Mapping]] = ..., decline: _Optional[_Union[Decline, _Mapping]] = ..., template: _Optional[_Union[Template, _Mapping]] = ..., amendment: _Optional[_Union[Amendment, _Mapping]] = ...) -> None: ...

class NegotiateResponse(_message.Message):
    __slots__ = ("quote", "result")
    QUOTE_FIELD_NUMBER: _ClassVar[int]
    RESULT_FIELD_NUMBER: _ClassVar[int]
    quote: Quote
    result: Result
    def __init__(self, quote: _Optional[_Union[Quote, _Mapping]] = ..., result: _Optional[_Union[Result, _Mapping]] = ...) -> None: ...

class Open(_message.Message):
    __slots__ = ("resume_key", "start_ms", "duration_ms", "change")
    RESUME_KEY_FIELD_NUMBER: _ClassVar[int]
    START_MS_FIELD_NUMBER: _ClassVar[int]
    DURATION_MS_FIELD_NUMBER: _ClassVar[int]
    CHANGE_FIELD_NUMBER: _ClassVar[int]
    resume_key: bytes
    start_ms: int
    duration_ms: int
    change: Change
    def __init__(self, resume_key: _Optional[bytes] = ..., start_ms: _Optional[int] = ..., duration_ms: _Optional[int] = ..., change: _Optional[_Union[Change, _Mapping]] = ...) -> None: ...

class Change(_message.Message):
    __slots__ = ("key", "number", "end_ms", "start_ms")
    KEY_FIELD_NUMBER: _ClassVar[int]
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    END_MS_FIELD_NUMBER: _ClassVar[int]
    START_MS_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    number: int
    end_ms: int
    start_ms: int
    def __init__(self, key: _Optional[bytes] = ..., number: _Optional[int] = ..., end_ms: _Optional[int] = ..., start_ms: _Optional[int] = ...) -> None: ...

class Amendment(_message.Message):
    __slots__ = ("demand", "payment", "template")
    DEMAND_FIELD_NUMBER: _ClassVar[int]
    PAYMENT_FIELD_NUMBER: _ClassVar[int]
    TEMPLATE_FIELD_NUMBER: _ClassVar[int]
    demand: _containers.RepeatedScalarFieldContainer[str]
    payment: str
    template: Template
    def __init__(self, demand: _Optional[_Iterable[str]] = ..., payment: _Optional[str] = ..., template: _Optional[_Union[Template, _Mapping]] = ...) -> None: ...

class Quote(_message.Message):
    __slots__ = ("resources", "prices", "period", "added_prices")
    RESOURCES_FIELD_NUMBER: _ClassVar[int]
    PRICES_FIELD_NUMBER: _ClassVar[int]
    PERIOD_FIELD_NUMBER: _ClassVar[int]
    ADDED_PRICES_FIELD_NUMBER: _ClassVar[int]
    resources: _containers.RepeatedScalarFieldContainer[str]
    prices: _containers.RepeatedScalarFieldContainer[str]
    period: Period
    added_prices: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, resources: _Optional[_Iterable[str]] = ..., prices: _Optional[_Iterable[str]] = ..., period: _Optional[_Union[Period, _Mapping]] = ..., added_prices: _Optional[_Iterable[str]] = ...) -> None: ...

class Period(_message.Message):
    __slots__ = ("start_ms", "end_ms", "slot_ms")
    START_MS_FIELD_NUMBER: _ClassVar[int]
    END_MS_FIELD_NUMBER: _ClassVar[int]
    SLOT_MS_FIELD_NUMBER: _ClassVar[int]
    start_ms: int
    end_ms: int
    slot_ms: int
    def __init__(self, start_ms: _Optional[int] = ..., end_ms: _Optional[int] = ..., slot_ms: _Optional[int] = ...) -> None: ...

class Purchase(_message.Message):
    __slots__ = ("key", "name", "demand", "payment")
    KEY_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    DEMAND_FIELD_NUMBER: _ClassVar[int]
    PAYMENT_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    name: str
    demand: _containers.RepeatedScalarFieldContainer[str]
    payment: str
    def __init__(self, key: _Optional[bytes] = ..., name: _Optional[str] = ..., demand: _Optional[_Iterable[str]] = ..., payment: _Optional[str] = ...) -> None: ...

class Decline(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Result(_message.Message):
    __slots__ = ("verdict", "slice_id", "expires_at_ms", "earlier", "market_id", "payment", "short", "beyond_capacity", "scheduled", "short_at_ms", "free", "account")
    VERDICT_FIELD_NUMBER: _ClassVar[int]
    SLICE_ID_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_AT_MS_FIELD_NUMBER: _ClassVar[int]
    EARLIER_FIELD_NUMBER: _ClassVar[int]
    MARKET_ID_FIELD_NUMBER: _ClassVar[int]
    PAYMENT_FIELD_NUMBER: _ClassVar[int]
    SHORT_FIELD_NUMBER: _ClassVar[int]
    BEYOND_CAPACITY_FIELD_NUMBER: _ClassVar[int]
    SCHEDULED_FIELD_NUMBER: _ClassVar[int]
    SHORT_AT_MS_FIELD_NUMBER: _ClassVar[int]
    FREE_FIELD_NUMBER: _ClassVar[int]
    ACCOUNT_FIELD_NUMBER: _ClassVar[int]
    verdict: Verdict
    slice_id: str
    expires_at_ms: int
    earlier: Slice
    market_id: str
    payment: str
    short: _containers.RepeatedScalarFieldContainer[int]
    beyond_capacity: _containers.RepeatedScalarFieldContainer[int]
    scheduled: bool
    short_at_ms: int
    free: _containers.RepeatedScalarFieldContainer[str]
    account: str
    def __init__(self, verdict: _Optional[_Union[Verdict, str]] = ..., slice_id: _Optional[str] = ..., expires_at_ms: _Optional[int] = ..., earlier: _Optional[_Union[Slice, _Mapping]] = ..., market_id: _Optional[str] = ..., payment: _Optional[str] = ..., short: _Optional[_Iterable[int]] = ..., beyond_capacity: _Optional[_Iterable[int]] = ..., scheduled: _Optional[bool] = ..., short_at_ms: _Optional[int] = ..., free: _Optional[_Iterable[str]] = ..., account: _Optional[str] = ...) -> None: ...

class Template(_message.Message):
    __slots__ = ("slice_type", "downlink_kbps", "uplink_kbps", "latency_us", "isolation", "coverage")
    SLICE_TYPE_FIELD_NUMBER: _ClassVar[int]
    DOWNLINK_KBPS_FIELD_NUMBER: _ClassVar[int]
    UPLINK_KBPS_FIELD_NUMBER: _ClassVar[int]
    LATENCY_US_FIELD_NUMBER: _ClassVar[int]
    ISOLATION_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    slice_type: SliceType
    downlink_kbps: int
    uplink_kbps: int
    latency_us: int
    isolation: Isolation
    coverage: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, slice_type: _Optional[_Union[SliceType, str]] = ..., downlink_kbps: _Optional[int] = ..., uplink_kbps: _Optional[int] = ..., latency_us: _Optional[int] = ..., isolation: _Optional[_Union[Isolation, str]] = ..., coverage: _Optional[_Iterable[str]] = ...) -> None: ...

class Slice(_message.Message):
    __slots__ = ("slice_id", "state", "name", "quote", "demand", "payment", "expires_at_ms", "template", "exact_state", "changes", "reason", "refunded", "refund_share", "lowest_prices", "account")
    SLICE_ID_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    QUOTE_FIELD_NUMBER: _ClassVar[int]
    DEMAND_FIELD_NUMBER: _ClassVar[int]
    PAYMENT_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_AT_MS_FIELD_NUMBER: _ClassVar[int]
    TEMPLATE_FIELD_NUMBER: _ClassVar[int]
    EXACT_STATE_FIELD_NUMBER: _ClassVar[int]
    CHANGES_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    REFUNDED_FIELD_NUMBER: _ClassVar[int]
    REFUND_SHARE_FIELD_NUMBER: _ClassVar[int]
    LOWEST_PRICES_FIELD_NUMBER: _ClassVar[int]
    ACCOUNT_FIELD_NUMBER: _ClassVar[int]
    slice_id: str
    state: SliceState
    name: str
    quote: Quote
    demand: _containers.RepeatedScalarFieldContainer[str]
    payment: str
    expires_at_ms: int
    template: Template
    exact_state: SliceState
    changes: int
    reason: str
    refunded: str
    refund_share: str
    lowest_prices: _containers.RepeatedScalarFieldContainer[str]
    account: str
    def __init__(self, slice_id: _Optional[str] = ..., state: _Optional[_Union[SliceState, str]] = ..., name: _Optional[str] = ..., quote: _Optional[_Union[Quote, _Mapping]] = ..., demand: _Optional[_Iterable[str]] = ..., payment: _Optional[str] = ..., expires_at_ms: _Optional[int] = ..., template: _Optional[_Union[Template, _Mapping]] = ..., exact_state: _Optional[_Union[SliceState, str]] = ..., changes: _Optional[int] = ..., reason: _Optional[str] = ..., refunded: _Optional[str] = ..., refund_share: _Optional[str] = ..., lowest_prices: _Optional[_Iterable[str]] = ..., account: _Optional[str] = ...) -> None: ...

class GetSliceRequest(_message.Message):
    __slots__ = ("key",)
    KEY_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    def __init__(self, key: _Optional[bytes] = ...) -> None: ...

class GetSliceResponse(_message.Message):
    __slots__ = ("slice",)
    SLICE_FIELD_NUMBER: _ClassVar[int]
    slice: Slice
    def __init__(self, slice: _Optional[_Union[Slice, _Mapping]] = ...) -> None: ...

class ReleaseSliceRequest(_message.Message):
    __slots__ = ("key",)
    KEY_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    def __init__(self, key: _Optional[bytes] = ...) -> None: ...

class ReleaseSliceResponse(_message.Message):
    __slots__ = ("slice",)
    SLICE_FIELD_NUMBER: _ClassVar[int]
    slice: Slice
    def __init__(self, slice: _Optional[_Union[Slice, _Mapping]] = ...) -> None: ...

class GetBalanceRequest(_message.Message):
    __slots__ = ("name",)
    NAME_FIELD_NUMBER: _ClassVar[int]
    name: str
    def __init__(self, name: _Optional[str] = ...) -> None: ...

class GetBalanceResponse(_message.Message):
    __slots__ = ("account", "balance")
    ACCOUNT_FIELD_NUMBER: _ClassVar[int]
    BALANCE_FIELD_NUMBER: _ClassVar[int]
    account: str
    balance: str
    def __init__(self, account: _Optional[str] = ..., balance: _Optional[str] = ...) -> None: ...
