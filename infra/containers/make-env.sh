#!/bin/sh
# Write infra/.env, or the file named, from the example, with a random value for each secret.
set -eu
infra=$(dirname "$0")/..
target=${1:-$infra/.env}

if [ -e "$target" ]; then
    echo "$target exists, and is left as it is: the database keeps the passwords that it first got" >&2
    exit 1
fi
# Docker would make it too, but for root alone.
mkdir -p "$(dirname "$target")/inbox"
umask 077
while IFS= read -r line; do
    case $line in
        [A-Z]*=) line=$line$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n') ;;
    esac
    printf '%s\n' "$line"
done <"$infra/compose.env.example" >"$target"
echo "Wrote $target. Grafana's user is admin, and its password is GRAFANA_ADMIN_PASSWORD in that file."
