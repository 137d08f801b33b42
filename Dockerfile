# Any image with Python 3.11 or later, its venv module and Debian's basic tools will do.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
# An overlay names here what it needs beyond the default.
ARG MORE_PACKAGES=
COPY . /src
# With a wheelhouse/ folder in the checkout, the build needs no network.
RUN if [ -d /src/wheelhouse ]; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=/src/wheelhouse; fi \
    && python3 -m venv /opt/dpos \
    && /opt/dpos/bin/pip install --quiet --no-cache-dir -c /src/constraints.txt '/src[postgres]' \
    $MORE_PACKAGES

FROM ${BASE_IMAGE}
COPY --from=build /opt/dpos /opt/dpos
# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --user-group --no-create-home dpos \
    && install -d -o dpos -g dpos /scenario /market /ledger /state /authority \
    /mvno-tls /market-tls /tenant-tls $(seq -f /handouts/%g 9)
ENV PATH=/opt/dpos/bin:$PATH
USER 10001:10001
CMD ["dpos-market", "--help"]
