# The image holds the binary of the release and nothing else. "make image" builds both.

# With no shell to run mkdir, WORKDIR is the way to make an empty folder. Podman makes it only at the next COPY.
FROM scratch AS files
WORKDIR /empty/mbrb
COPY LICENSE /LICENSE

FROM scratch
ARG TARGETARCH
COPY bin/linux-${TARGETARCH}/mbrb /usr/local/bin/mbrb
COPY --from=files /LICENSE /usr/share/doc/mbrb/LICENSE
# A new volume takes its owner from this folder.
COPY --from=files --chown=65532:65532 /empty /var/lib
# Kubernetes can only tell from a number that the user is not root.
USER 65532:65532
ENV PATH=/usr/local/bin MBRB_HOME=/var/lib/mbrb
VOLUME /var/lib/mbrb
EXPOSE 4001/tcp 4001/udp
ENTRYPOINT ["mbrb"]
CMD ["join"]
