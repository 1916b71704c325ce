FROM python:3.12-slim AS build
WORKDIR /source
RUN pip install --no-cache-dir uv==0.13.15
COPY pyproject.toml uv.lock README.md LICENSE ./
COPY ingest ingest
COPY service service
# For a fleet, build with --build-arg EXTRA=cluster.
ARG EXTRA=postgres
RUN UV_PROJECT_ENVIRONMENT=/opt/stiffwatch uv sync --frozen --no-dev --no-editable --extra "$EXTRA"

FROM python:3.12-slim
# A new volume takes the owner of the folder that it is mounted on.
RUN useradd --system --uid 10001 --no-create-home stiffwatch \
    && install -d -o stiffwatch /data /keys/service /keys/ingest /keys/prometheus
COPY --from=build /opt/stiffwatch /opt/stiffwatch
COPY examples /opt/stiffwatch/examples
# /data is the only place that must be writable. The compiled filter and the spool are kept there too.
ENV PATH=/opt/stiffwatch/bin:$PATH XDG_CACHE_HOME=/data/cache XDG_STATE_HOME=/data/state
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000 5555
HEALTHCHECK --start-period=120s CMD ["python", "-c", "import http.client as h, sys; c = h.HTTPConnection('127.0.0.1', 8000, timeout=3); c.request('GET', '/readyz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["stiffwatch"]
CMD ["--help"]
