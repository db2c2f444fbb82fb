# One image holds all the programs. Build it from the top of the source tree:
#
#   docker build -f deploy/Dockerfile -t lightcone .
ARG BASE_IMAGE=debian:bookworm-slim

# Only the groups that matter here, so that a change to another keeps the layers below cached.
FROM ${BASE_IMAGE} AS lists
COPY deploy/packages deploy/install-packages /lists/
RUN sed -i -E '/^(build|runtime) /!d' /lists/packages

FROM ${BASE_IMAGE} AS base
COPY --from=lists /lists/ /usr/local/lib/lightcone/
RUN /usr/local/lib/lightcone/install-packages runtime && rm -rf /var/lib/apt/lists/*

FROM base AS build
RUN /usr/local/lib/lightcone/install-packages build
# .dockerignore lets only the programs' source through.
COPY . /src
RUN cmake -S /src -B /src/build -G Ninja -DCMAKE_BUILD_TYPE=Release && cmake --build /src/build

FROM base
# A new named volume takes its owner from the directory that it is mounted on.
RUN useradd --uid 7400 --user-group --home-dir /data --shell /usr/sbin/nologin lightcone \
    && install -d -o lightcone -g lightcone -m 700 /data /traces /audit
COPY --from=build /src/build/bin/ /usr/local/bin/
USER 7400:7400
WORKDIR /data
CMD ["kv-server"]
