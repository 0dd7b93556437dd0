#!/bin/bash
# Runs Mosquitto in the working directory, and has it follow the files there.
set -u

fingerprint() { find . -type f ! -name '.*' -printf '%p %i %T@\n' 2>/dev/null | sort; }

start() {
  settings=$(<mosquitto.conf)
  /usr/sbin/mosquitto -c mosquitto.conf &
  broker=$!
}

stop() {
  kill "$broker"
  wait "$broker"
}

files=$(fingerprint)
start
trap 'stop; exit' TERM INT

while kill -0 "$broker" 2>/dev/null; do
  # In the background, because a trap waits for a command in the foreground.
  sleep 0.5 &
  wait $!
  latest=$(fingerprint)
  [[ $latest == "$files" ]] && continue
  files=$latest
  if [[ $(<mosquitto.conf) == "$settings" ]]; then
    echo "Logins, access rules or certificates changed: reloading."
    kill -HUP "$broker"
  else
    # A reload opens no listener.
    echo "The configuration changed: restarting."
    stop
    start
  fi
done
wait "$broker"
