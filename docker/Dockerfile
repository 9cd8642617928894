# From the repository's root: docker build -f docker/Dockerfile -t hallpass .
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo install --path api --locked --root /installed && mkdir -m 700 /installed/data

# No shell and no package manager, but the C library and the public root certificates.
FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /installed/bin/hallpass /usr/local/bin/hallpass
# A new volume takes its owner from this folder.
COPY --from=build --chown=65532:65532 /installed/data /data
USER 65532:65532
ENV HALLPASS_LISTEN=0.0.0.0:7400
ENV HALLPASS_DATA_DIR=/data
ENV HALLPASS_LOG_FORMAT=json
VOLUME /data
EXPOSE 7400
HEALTHCHECK --interval=5s --timeout=3s --start-period=60s CMD ["hallpass", "ready"]
ENTRYPOINT ["hallpass"]
CMD ["serve"]
