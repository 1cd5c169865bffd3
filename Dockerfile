# docker build -t turnout:0.1.0 .
# This file has not been built by Docker. A test lays out the files of its last stage, and runs them as its user.
FROM node:22-bookworm-slim AS build
RUN apt-get update \
 && apt-get install -y --no-install-recommends gcc libc6-dev libgnutls28-dev libngtcp2-crypto-gnutls-dev libngtcp2-dev
WORKDIR /src
COPY . .
RUN npm ci --include=dev --ignore-scripts \
 && npm run build \
 && npm prune --omit=dev --omit=optional --ignore-scripts

FROM node:22-bookworm-slim
RUN apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates iproute2 libngtcp2-9 libngtcp2-crypto-gnutls2 nftables \
 && rm -rf /var/lib/apt/lists/*
# Group 0 may write too: --setup runs as root, and without the capability to override permissions.
RUN install -d -o 2080 -g 0 -m 770 /var/lib/turnout
COPY --from=build /src/package.json /opt/turnout/package.json
COPY --from=build /src/node_modules /opt/turnout/node_modules
COPY --from=build /src/bin /opt/turnout/bin
COPY --from=build /src/build /opt/turnout/build
COPY --from=build /src/dist /opt/turnout/dist
COPY --from=build /src/lua /opt/turnout/lua
RUN ln -s /opt/turnout/bin/turnout.js /usr/local/bin/turnout
ENV STATE_DIRECTORY=/var/lib/turnout
USER 2080:2080
ENTRYPOINT ["node", "/opt/turnout/bin/turnout.js"]
