# Builds an image of the index server. docs/guides/server.md says how to use the image.
#
# This image has never been built or run. Only its entry command has been tested, without Docker.

FROM rust:1-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --bin kerpin

FROM debian:bookworm-slim
# The server needs the CA certificates to connect to an upstream index or a bucket.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --create-home kerpin \
    && install -d -o kerpin -g kerpin /data
COPY --from=build /source/target/release/kerpin /usr/local/bin/

# Kubernetes can check that the user is not root only if the user is a number.
USER 10001:10001
VOLUME /data
WORKDIR /data
# `kerpin index token` reads this variable too, so it changes the file that the server uses.
ENV KERPIN_TOKENS=/data/tokens.toml
EXPOSE 8080

# The server does not start without its tokens file, and a new volume is empty. `exec` makes Kerpin
# process 1, so that Kerpin receives the SIGTERM from `docker stop`. The arguments of `docker run`
# become further flags of the server.
ENTRYPOINT ["/bin/sh", "-ec", "[ -e tokens.toml ] || install -m 600 /dev/null tokens.toml; exec kerpin index serve --index-root index --listen 0.0.0.0:8080 \"$@\"", "kerpin"]
