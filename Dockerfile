# docker build --target slim -t aidamri-bids:slim .    the built-in engines
# docker build -t aidamri-bids .                       also FSL, NiftyReg and DSI Studio
#
# FSL and DSI Studio are for non-commercial use only, and FSL sets conditions on redistribution:
# see docs/containers.md before you use or share the full image.

# Any Debian-like x86-64 image whose python3 is 3.11 or newer.
ARG BASE_IMAGE=debian:bookworm-slim

FROM ${BASE_IMAGE} AS libraries
COPY pyproject.toml constraints.txt scripts/container/install-libraries.sh /opt/source/
RUN sh /opt/source/install-libraries.sh /opt/source

FROM libraries AS slim
COPY aidamri_bids /opt/source/aidamri_bids
COPY data_templates/tpl-Allen /opt/source/data_templates/tpl-Allen
COPY scripts/container /opt/source/scripts/container
COPY LICENSE README.md /opt/source/
RUN sh /opt/source/scripts/container/install-app.sh /opt/source
ENV LANG=C.UTF-8
LABEL org.opencontainers.image.title="aidamri-bids" \
      org.opencontainers.image.licenses="Apache-2.0 AND LicenseRef-Allen-Institute"
ENTRYPOINT ["/usr/local/bin/aidamri-bids"]

FROM slim AS full
RUN --mount=source=engines,target=/mnt,type=bind sh /opt/source/scripts/container/install-engines.sh /mnt
LABEL org.opencontainers.image.licenses="Apache-2.0 AND LicenseRef-Allen-Institute AND BSD-3-Clause AND LicenseRef-FSL AND CC-BY-NC-SA-4.0"
