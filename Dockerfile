# scripts/image builds the static binary, and then this.
FROM scratch
COPY dist/image/bdf /bdf
COPY LICENSE /LICENSE
# A new volume takes its owner from this folder.
COPY --chown=65532:65532 deploy/image/store /store
USER 65532:65532
ENV BDF_STORE=/store
ENTRYPOINT ["/bdf"]
