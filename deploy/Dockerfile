# The image is one static binary. Build that first, from the repository's root:
#
#   CGO_ENABLED=0 GOOS=linux go build -o deploy/otnode ./cmd/otnode
FROM scratch
COPY otnode /otnode
# A new volume takes its owner from this empty folder.
COPY --chown=65532:65532 data /data
VOLUME /data
USER 65532:65532
ENTRYPOINT ["/otnode"]
CMD ["serve", "--data-dir", "/data/node"]
