# Every role, and the set-up service. The build context is the repository's root.
ARG BASE=debian:bookworm-slim
FROM ${BASE}

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates python3 python3-venv \
    && apt-get clean && rm -rf /var/lib/apt/lists/* \
    && python3 -m venv /opt/gridparley
ENV PATH=/opt/gridparley/bin:$PATH PYTHONUNBUFFERED=1

COPY pyproject.toml constraints.txt /usr/src/gridparley/
RUN cd /usr/src/gridparley \
    && python -c "import sys, tomllib; p = tomllib.load(sys.stdin.buffer); \
extras = p['project']['optional-dependencies']; \
print(*p['build-system']['requires'], *p['project']['dependencies'], \
*(need for name in extras.keys() - {'all', 'dev'} for need in extras[name]), sep='\n')" \
        < pyproject.toml > requirements.txt \
    && pip install --no-cache-dir -c constraints.txt -r requirements.txt

# A new volume takes its owner from the folder that it is mounted on.
# The broker's image has the same user, as it reads what the set-up service writes.
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin gridparley \
    && mkdir /hand-out && cd /hand-out \
    && install -d -o gridparley -g gridparley /site /scenario /files /input /journals /state \
        broker plant auctioneer concentrator hems ev heat_pump battery pv appliance aggregator \
        imbalance transactive storage utility

COPY . /usr/src/gridparley
RUN cd /usr/src/gridparley \
    && pip install --no-cache-dir --no-deps --no-build-isolation . \
    && install -m 755 agents/setup.sh /usr/local/bin/gridparley-setup

USER gridparley
ENTRYPOINT ["gridparley"]
