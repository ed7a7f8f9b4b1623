# One image with `consumer` and `producer`. From the repository's root:
#
#   docker build -f deploy/docker/Dockerfile -t strait .
#   docker build -f deploy/docker/Dockerfile --target programs --output dist .    only the two binaries

# This image has the C toolchain and the headers of OpenSSL and zlib.
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry,sharing=locked \
    --mount=type=cache,target=/src/target,sharing=locked \
    cargo build --locked --release --bin consumer --bin producer \
    && install -D --strip --target-directory=/programs target/release/consumer target/release/producer

FROM scratch AS programs
COPY --from=build /programs /

FROM debian:bookworm-slim
# tzdata is for the `zone` option. Versions are left open, so that a rebuild takes security updates.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates libssl3 tzdata zlib1g \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin strait
COPY LICENSE-APACHE LICENSE-MIT /usr/share/doc/strait/
COPY --chmod=755 deploy/docker/ready /usr/local/bin/
COPY --from=programs / /usr/local/bin/
# The user is given as a number, because Kubernetes cannot verify that a named user is not root.
USER 10001:10001
EXPOSE 9464 9465
CMD ["consumer"]
