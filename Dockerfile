FROM python:3.12-slim AS build
WORKDIR /source
RUN pip install --no-cache-dir uv==0.13.15
COPY pyproject.toml uv.lock README.md LICENSE ./
COPY ingest ingest
COPY service service
RUN UV_PROJECT_ENVIRONMENT=/opt/stiffwatch uv sync --frozen --no-dev --no-editable --compile-bytecode

FROM python:3.12-slim
RUN useradd --system --uid 10001 --no-create-home stiffwatch && install -d -o stiffwatch /data
COPY --from=build /opt/stiffwatch /opt/stiffwatch
COPY examples /opt/stiffwatch/examples
# /data is the only place that is written to. The compiled filter is kept there too.
ENV PATH=/opt/stiffwatch/bin:$PATH XDG_CACHE_HOME=/data/cache
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000 5555
HEALTHCHECK --start-period=90s CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz', timeout=3)"]
ENTRYPOINT ["stiffwatch"]
CMD ["--help"]
