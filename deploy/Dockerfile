# From the repository's root: docker build -f deploy/Dockerfile -t stream-dedup .
FROM python:3.11-slim AS build

# Optional parts, joined by commas: avro, msk, parquet, protobuf, trafilatura.
ARG EXTRAS=avro,protobuf
WORKDIR /opt/source
COPY pyproject.toml README.md ./
COPY stream_dedup stream_dedup
RUN python -m venv /opt/stream-dedup/venv \
    && /opt/stream-dedup/venv/bin/pip install --no-cache-dir ".[$EXTRAS]"

WORKDIR /opt/stream-dedup
COPY deploy/image bin
RUN chmod 755 bin/* && bin/precompile

FROM python:3.11-slim

COPY --from=build /opt/stream-dedup /opt/stream-dedup
ENV PATH=/opt/stream-dedup/bin:$PATH \
    STREAM_DEDUP_METRICS_HOST=0.0.0.0 \
    STREAM_DEDUP_METRICS_PORT=9464
WORKDIR /data
USER 10001:10001
EXPOSE 9464
ENTRYPOINT ["stream-dedup"]
CMD ["--help"]
