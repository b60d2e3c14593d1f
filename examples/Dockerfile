# From the repository's root: docker build -f examples/Dockerfile -t queuescope:local .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 make build && mkdir /state

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/bin/queuescope /queuescope
# A new volume takes its owner from this directory.
COPY --from=build --chown=10001:10001 /state /var/lib/queuescope
# The built-in configuration listens on localhost, which nothing outside a container can reach.
COPY examples/compose/queuescope.yaml /etc/queuescope/config.yaml
USER 10001:10001
EXPOSE 4317 4318 8889 8890
ENTRYPOINT ["/queuescope"]
CMD ["run", "--config", "/etc/queuescope/config.yaml"]
