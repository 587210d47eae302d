#!/usr/bin/env bash
# Installs, upgrades or removes Cellward on Raspberry Pi OS or Debian 12 and later. Safe to run again.
set -euo pipefail

usage() {
    cat <<'TEXT'
Usage: sudo deploy/install.sh [--device NAME]... [--root DIR]   install, or upgrade to this checkout
       sudo deploy/install.sh --uninstall [--root DIR]          remove the program; keep settings and data

  --device NAME  hardware for the first configuration, as for `cellward init`
  --root DIR     only write the files, under DIR: no packages, users or services
TEXT
}

fail() {
    echo "install.sh: $*" >&2
    exit 1
}

# Runs a command that changes the live system, unless we only write files.
live() {
    [[ -n $root ]] || "$@"
}

# Its package conflicts with that of 1.x, and it takes no setup.iql.
has_influxdb_2() {
    dpkg -s influxdb2 2>/dev/null | grep -q '^Status:.* installed'
}

install_packages() {
    local packages=(python3-venv curl mosquitto)
    has_influxdb_2 || packages+=(influxdb)
    # An InfluxDB that was here before us keeps its owner's settings.
    if [[ ! -d $root/var/lib/influxdb ]]; then
        install -Dm644 "$deploy/influxdb/cellward.conf" "$root/etc/systemd/system/influxdb.service.d/cellward.conf"
    fi
    if [[ -z $root ]] && ! dpkg -s "${packages[@]}" >/dev/null 2>&1; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-remove "${packages[@]}"
    fi
    id cellward >/dev/null 2>&1 || live useradd --system --home-dir /var/lib/cellward --shell /usr/sbin/nologin cellward
}

# The new version is built beside the running one, which stays if anything fails.
build_release() {
    mkdir -p "$opt"
    release=$(mktemp -d "$opt/release-XXXXXX")
    trap 'rm -rf "$release"' EXIT
    chmod 755 "$release"
    python3 -m venv "$release"
    "$release/bin/pip" install -q --disable-pip-version-check -c "$deploy/../constraints.txt" "$deploy/.."
}

write_configuration() {
    install -d -m750 "$etc" "$root/var/lib/cellward"
    if [[ ! -s $etc/mqtt-password ]]; then
        (umask 027 && python3 -c 'import secrets; print(secrets.token_urlsafe(18))' >"$etc/mqtt-password")
    fi
    if [[ ! -e $etc/site.toml ]]; then
        "$release/bin/cellward" init "${devices[@]}" -c "$etc/site.toml" \
            --set "site.state_dir=$root/var/lib/cellward" \
            --set mqtt.username=cellward --set "mqtt.password_file=$etc/mqtt-password" \
            --set influxdb.url=http://127.0.0.1:8086 --set influxdb.database=cellward \
            --set web.port=8480 >/dev/null
    fi
    live chown -R root:cellward "$etc"
    live chown cellward:cellward /var/lib/cellward
    "$release/bin/python" -I - "$etc/site.toml" <<'PYTHON' || fail "this version cannot read the configuration; the installed one stays"
import sys
from controller.config.loading import load_config
from controller.errors import UserError
try:
    load_config(sys.argv[1])
except UserError as error:
    sys.exit(str(error))
PYTHON
}

switch_to_release() {
    ln -sfn "${release##*/}" "$opt/next"
    mv -T "$opt/next" "$opt/current"
    trap - EXIT
    mkdir -p "$root/usr/local/bin"
    ln -sfn "$opt/current/bin/cellward" "$root/usr/local/bin/cellward"
    install -Dm644 -t "$root/etc/systemd/system" "$deploy"/systemd/*.service
    live systemctl daemon-reload
    live systemctl try-restart cellward-bridge cellward
    find "$opt" -maxdepth 1 -name 'release-*' ! -name "${release##*/}" -exec rm -rf {} +
}

set_up_mosquitto() {
    local folder=$root/etc/mosquitto
    [[ ! -e $folder/conf.d/cellward.conf ]] || return 0
    if grep -qsE '^\s*(listener|port|password_file)\s' "$folder/mosquitto.conf" "$folder"/conf.d/*.conf; then
        echo "Mosquitto is set up already and was left alone. Put its login under [mqtt] in $etc/site.toml."
        return
    fi
    mkdir -p "$folder/conf.d"
    # Hashed in place, so that the password is on no command line.
    (umask 077 && echo "cellward:$(<"$etc/mqtt-password")" >"$folder/cellward.passwd")
    mosquitto_passwd -U "$folder/cellward.passwd"
    live chown mosquitto:mosquitto "$folder/cellward.passwd"
    install -m644 "$deploy/mosquitto/cellward.conf" "$folder/conf.d/cellward.conf"
    live systemctl enable -q mosquitto
    live systemctl restart mosquitto
}

set_up_influxdb() {
    local reply
    if has_influxdb_2; then
        echo "InfluxDB 2 was left alone. Give [influxdb] in $etc/site.toml its bucket, org and token."
        return
    fi
    systemctl enable -q --now influxdb
    reply=$(curl -sS --retry 30 --retry-delay 1 --retry-connrefused http://127.0.0.1:8086/query \
        --data-urlencode "q@$deploy/influxdb/setup.iql") || reply='{"error":"no answer"}'
    if [[ $reply == *'"error"'* ]]; then
        echo "InfluxDB did not take deploy/influxdb/setup.iql, so retention is not set: $reply" >&2
    fi
}

set_up_grafana() {
    if [[ ! -d $root/etc/grafana ]]; then
        echo "Grafana is not installed. Install it and run this again to get the dashboards."
        return
    fi
    install -Dm644 -t "$root/etc/grafana/cellward" "$deploy"/grafana/dashboards/*.json
    local kind
    for kind in alerting dashboards datasources; do
        install -Dm644 -t "$root/etc/grafana/provisioning/$kind" "$deploy/grafana/provisioning/$kind"/cellward.*
    done
    # shellcheck disable=SC2016 # the name of a variable that Grafana would expand
    sed -i 's|${CELLWARD_INFLUXDB_URL}|http://127.0.0.1:8086|' "$root/etc/grafana/provisioning/datasources/cellward.yaml"
    live systemctl try-restart grafana-server
}

uninstall() {
    local unit
    for unit in cellward cellward-bridge; do
        [[ ! -e $root/etc/systemd/system/$unit.service ]] || live systemctl disable -q --now "$unit"
        rm -f "$root/etc/systemd/system/$unit.service"
    done
    rm -rf "$opt" "$root/usr/local/bin/cellward" "$root"/etc/grafana/provisioning/alerting/cellward.*
    live systemctl daemon-reload
    echo "Removed. Kept: $etc, $root/var/lib/cellward, Mosquitto, InfluxDB and the dashboards."
}

root='' action=install devices=()
while (($#)); do
    case $1 in
    --root) root=$(realpath -m "${2:?--root needs a folder}") && shift ;;
    --device) devices+=(--device "${2:?--device needs a name}") && shift ;;
    --uninstall) action=uninstall ;;
    -h | --help) usage && exit ;;
    *) fail "unknown argument $1; see --help" ;;
    esac
    shift
done
[[ -n $root || $EUID == 0 ]] || fail "run it with sudo"
umask 022
deploy=$(dirname "$(realpath "$0")") opt=$root/opt/cellward etc=$root/etc/cellward

if [[ $action == uninstall ]]; then
    uninstall
    exit
fi
python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "Python 3.11 or later is needed"
install_packages
build_release
write_configuration
switch_to_release
set_up_mosquitto
live set_up_influxdb
set_up_grafana
cat <<TEXT
Installed $("$opt/current/bin/cellward" --version). If it is not running yet:
  1. Describe your battery and tariff in $etc/site.toml
  2. sudo -u cellward cellward check -c $etc/site.toml
  3. sudo systemctl enable --now cellward
TEXT
