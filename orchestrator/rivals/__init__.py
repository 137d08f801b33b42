"""The paper's rivals as laboratory protocols, on the same wire and through the same meter.

It may import `simulation`, `baselines`, `scenarios` and `progress`.
"""

SEALED_BID = "sealed-bid"
FULL_DISCLOSURE = "full-disclosure"
SCPA = "scpa"
RIVALS = (SEALED_BID, FULL_DISCLOSURE, SCPA)
SERVICE = "dposlab.v1.LabService"
