# From the top of the repository: docker build -f examples/docker/Dockerfile -t bulkhead .
FROM node:20-bookworm-slim AS build
WORKDIR /source
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY LICENSE tsconfig.json ./
COPY examples/systemd examples/systemd
COPY scripts scripts
COPY src src
RUN npm run package -- --level 1 \
  && mkdir /opt/bulkhead \
  && tar -xzf release/bulkhead-*.tar.gz -C /opt/bulkhead --strip-components 1

FROM debian:bookworm-slim
COPY --from=build /opt/bulkhead /opt/bulkhead
COPY examples/docker/bulkhead.yml /etc/bulkhead/bulkhead.yml
RUN ln -s /opt/bulkhead/bulkhead /usr/local/bin/bulkhead \
  && install -d -o 10001 -g 10001 -m 700 /var/lib/bulkhead
USER 10001:10001
# Checkpoints and queues go to ./data.
WORKDIR /var/lib/bulkhead
VOLUME /var/lib/bulkhead
EXPOSE 5066
ENTRYPOINT ["bulkhead"]
CMD ["-c", "/etc/bulkhead/bulkhead.yml", "-e"]
