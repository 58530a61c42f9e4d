# From the repository's root: docker build --file deploy/Dockerfile --tag bcube:0.1.0 .
FROM rust:1.95-slim-bookworm AS build
# Perl makes the assembly of asm-keccak.
RUN apt-get update && apt-get install --yes --no-install-recommends perl
WORKDIR /src
COPY . .
RUN cargo build --release --locked -p bcube

FROM debian:bookworm-slim
# curl is for health checks.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends curl \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 bcube \
    && useradd --uid 10001 --gid 10001 --home-dir /var/lib/bcube --no-create-home --shell /usr/sbin/nologin bcube \
    && install --directory --owner 10001 --group 10001 --mode 700 /var/lib/bcube
COPY --from=build /src/target/release/bcube /usr/local/bin/bcube

# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /var/lib/bcube
VOLUME /var/lib/bcube
EXPOSE 30303 8545
ENTRYPOINT ["bcube"]
CMD ["node", "--home", "/var/lib/bcube"]
