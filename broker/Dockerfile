# Mosquitto, on the files that `gridparley provision` writes.
# The build context is the repository's root.
ARG BASE=debian:bookworm-slim
FROM ${BASE}

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends mosquitto \
    && apt-get clean && rm -rf /var/lib/apt/lists/*

# The agents' image has the same user, as the set-up service writes what the broker reads.
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin gridparley \
    && install -d -o gridparley -g gridparley /broker

COPY broker/entry.sh /usr/local/bin/gridparley-broker
RUN chmod 755 /usr/local/bin/gridparley-broker

USER gridparley
WORKDIR /broker
EXPOSE 1883 8883
CMD ["gridparley-broker"]
