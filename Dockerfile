# Any Debian-like base with Python 3.11 as python3, and its venv module, will do.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
ENV PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
COPY requirements.lock ./
RUN python3 -m venv /opt/boldyn \
    && /opt/boldyn/bin/pip install --no-cache-dir --require-hashes --requirement requirements.lock
COPY pyproject.toml README.md LICENSE ./
COPY bidsapp bidsapp
RUN /opt/boldyn/bin/pip install --no-cache-dir --no-deps . \
    && /opt/boldyn/bin/pip check \
    && /opt/boldyn/bin/python -I -m bidsapp.precompile
COPY deploy/launcher.sh /launchers/boldyn
RUN for name in boldyn-demo boldyn-python dask; do ln -s boldyn "/launchers/$name"; done \
    && chmod 755 /launchers/boldyn \
    && chmod -R a+rX /opt/boldyn

FROM ${BASE}
ARG VERSION=0.2.0
ARG REVISION=unknown
LABEL org.opencontainers.image.title="boldyn" \
      org.opencontainers.image.description="A BIDS App for fMRI: which regions are active, how they are coupled, and how that changes with the task" \
      org.opencontainers.image.licenses="MIT" \
      org.opencontainers.image.version="${VERSION}" \
      org.opencontainers.image.revision="${REVISION}"
COPY --from=build /opt/boldyn /opt/boldyn
COPY --from=build /launchers /usr/local/bin
USER 1000:1000
WORKDIR /tmp
ENTRYPOINT ["boldyn"]
CMD ["--help"]
