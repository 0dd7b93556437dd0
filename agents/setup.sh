#!/bin/bash
# The set-up service of docker-compose.yml: provisions the site, or runs a command on it.
set -euo pipefail

as_user=(setpriv --reuid gridparley --regid gridparley --clear-groups)

case ${1:-} in
  "") ;;
  enrol | revoke | certs | sep2) exec "${as_user[@]}" gridparley "$@" --site /site ;;
  *) exec "${as_user[@]}" gridparley "$@" ;;
esac

scenario=neighbourhood
if [[ -n ${GRIDPARLEY_SCENARIO:-} ]]; then
  scenario=./${GRIDPARLEY_SCENARIO##*/}
  cd /input/folder
  # Seen from inside its parent, the folder has the neighbours that `../data/x.csv` names.
  for folder in /input/parent/*/ /input/parent/.[!.]*/; do
    if [[ $folder -ef . && ! -L ${folder%/} ]]; then cd "$folder"; fi
  done
  # The user's files may be private to the user. They are mounted read-only.
  as_user+=(--inh-caps +dac_override --ambient-caps +dac_override)
fi

"${as_user[@]}" gridparley provision "$scenario" --site /site --container --hand-out /hand-out
if grep -q '"transport":"ieee2030.5"' /site/scenario.json; then
  "${as_user[@]}" gridparley sep2 certs --site /site
fi

# The roles may not see /site, which holds every secret. They must never read half a file.
if ! cmp -s /site/scenario.json /scenario/scenario.json; then
  "${as_user[@]}" cp /site/scenario.json /scenario/.draft
  "${as_user[@]}" mv /scenario/.draft /scenario/scenario.json
fi
