#!/usr/bin/env bash
# Installs, upgrades or removes Cellward on 64-bit Raspberry Pi OS or Debian 12 and later. Safe to run again.
# It changes only what it set up itself, and of that no file that the owner has edited.
set -euo pipefail

usage() {
    cat <<'TEXT'
Usage: sudo deploy/install.sh [OPTION]...                            install, or upgrade to this checkout
       sudo deploy/install.sh --add-login NAME [--topic FILTER]...   give a device its own broker login
       sudo deploy/install.sh --uninstall                            remove the program; keep settings and data

  --device NAME   hardware for the first configuration, as for `cellward init`; may be repeated
  --no-broker     do not install Mosquitto; Modbus, HTTP and Home Assistant devices need none
  --broker        install Mosquitto even if the device needs none, or on an upgrade
  --no-influxdb   do not install InfluxDB, and keep no history
  --topic FILTER  the topics that this login may use, such as 'tele/meter/#'
  --root DIR      only write the files, under DIR: no packages, users or services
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

is_installed() {
    [[ $(dpkg-query -Wf '${db:Status-Status}' "$1" 2>/dev/null) == installed ]]
}

is_listening() {
    [[ -z $root ]] && (: <"/dev/tcp/127.0.0.1/$1") 2>/dev/null
}

need_package() {
    if [[ -z $root ]] && ! is_installed "$1"; then
        [[ -n $has_package_lists ]] || apt-get update -qq
        has_package_lists=yes
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-remove "$1" >/dev/null
    fi
}

checksum() {
    sha256sum <"$1" | cut -d' ' -f1
}

# True for a file that is as this installer, or an earlier one, wrote it.
is_unedited() {
    grep -qs "^$(checksum "$1")" "$records/checksums" "$deploy/released.sha256"
}

# place SOURCE TARGET [MODE]
place() {
    is_unedited "$1" || checksum "$1" >>"$records/checksums"
    if [[ -e $2 ]] && ! is_unedited "$2"; then
        install -Dm600 "$1" "$records/new${2#"$root"}"
        echo "Kept your edited $2. This version's is $records/new${2#"$root"}."
    else
        install -Dm"${3:-644}" "$1" "$2"
    fi
}

provision() {
    "$release/bin/python" -I "$deploy/provision.py" "$@"
}

new_password() {
    python3 -c 'import secrets; print(secrets.token_urlsafe(18))'
}

check_machine() {
    # A Pi can run a 32-bit system on a 64-bit kernel, so the kernel's word is not enough.
    [[ $(getconf LONG_BIT) == 64 && $(uname -m) == *64* ]] ||
        fail "this is a 32-bit system; Cellward needs 64-bit Raspberry Pi OS or Debian"
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "Python 3.11 or later is needed"
}

# The new version is built beside the running one, which stays if anything fails.
build_release() {
    need_package python3-venv
    mkdir -p "$opt"
    release=$(mktemp -d "$opt/release-XXXXXX")
    unfinished=$release
    chmod 755 "$release"
    python3 -m venv "$release"
    "$release/bin/pip" install -q --disable-pip-version-check -c "$deploy/../constraints.txt" "$deploy/.."
}

create_user() {
    # The group dialout may open serial ports, for Modbus RTU.
    id cellward >/dev/null 2>&1 ||
        live useradd --system --groups dialout --home-dir /var/lib/cellward --shell /usr/sbin/nologin cellward
    local folder
    for folder in "$etc" "$root/var/lib/cellward"; do
        if [[ ! -d $folder ]]; then
            install -d -m750 "$folder"
            live chown cellward:cellward "$folder"
        fi
    done
}

# add_login NAME PASSWORD_FILE RULE...
add_login() {
    # Hashed in a file, so that the password is on no command line.
    (umask 077 && echo "$1:$(<"$2")" >"$scratch/login")
    mosquitto_passwd -U "$scratch/login"
    (umask 077 && cat "$scratch/login" >>"$mosquitto/cellward.passwd")
    allow "$1" "${@:3}"
}

# allow NAME RULE...
allow() {
    (umask 077 && { printf '\nuser %s\n' "$1" && printf 'topic %s\n' "${@:2}"; } >>"$mosquitto/cellward.acl")
    live chown mosquitto:mosquitto "$mosquitto"/cellward.{passwd,acl}
}

# A login for a device: its own topics, or else Cellward's measurement and setpoint.
add_device_login() {
    local name=$1 rules=('write cellward/+/measurement' 'read cellward/+/setpoint')
    shift
    (($# == 0)) || rules=("${@/#/readwrite }")
    new_password >"$scratch/password"
    install -Dm600 "$scratch/password" "$records/logins/$name"
    add_login "$name" "$scratch/password" "${rules[@]}"
}

has_our_broker() {
    [[ -e $mosquitto/conf.d/cellward.conf ]]
}

set_up_mosquitto() {
    ! has_our_broker || return 0
    if [[ ! -e $records/mosquitto-begun ]] &&
        { [[ -n $(find "$mosquitto" -name '*.conf' 2>/dev/null) ]] || is_listening 1883; }; then
        echo "Your MQTT broker was left alone. If it needs a login, put one under [mqtt] in $site."
        return
    fi
    touch "$records/mosquitto-begun"
    need_package mosquitto
    if [[ ! -s $etc/mqtt-password ]]; then
        new_password >"$scratch/password"
        install -m640 "$scratch/password" "$etc/mqtt-password"
        live chown root:cellward "$etc/mqtt-password"
    fi
    mkdir -p "$mosquitto"
    rm -f "$mosquitto"/cellward.{passwd,acl}
    add_login cellward "$etc/mqtt-password" "${everything[@]}"
    add_device_login device
    place "$deploy/mosquitto/cellward.conf" "$mosquitto/conf.d/cellward.conf"
    rm "$records/mosquitto-begun"
    live systemctl restart mosquitto
    [[ ! -e $site ]] ||
        echo "Mosquitto is set up. Under [mqtt] in $site, set username = \"cellward\" and password_file = \"$etc/mqtt-password\"."
}

# Release 0.1 set up a broker without access rules. Its logins keep all that they could do.
start_access_rules() {
    local ours=$mosquitto/conf.d/cellward.conf name
    if ! is_unedited "$ours" ||
        grep -qsE --exclude=cellward.conf '^\s*(listener|password_file|acl_file|allow_anonymous|plugin)\s' \
            "$mosquitto/mosquitto.conf" "$mosquitto"/conf.d/*.conf; then
        fail "Mosquitto has settings of your own, which access rules could break; see docs/install.md"
    fi
    rm -f "$mosquitto/cellward.acl"
    while IFS=: read -r name _; do
        allow "$name" "${everything[@]}"
    done <"$mosquitto/cellward.passwd"
    place "$deploy/mosquitto/cellward.conf" "$ours"
    live systemctl restart mosquitto
}

add_login_for_owner() {
    has_our_broker || fail "this installer did not set up the broker, so add the login there yourself; see docs/install.md"
    [[ $login =~ ^[A-Za-z0-9_][A-Za-z0-9_-]*$ ]] || fail "a login's name takes letters, digits, - and _"
    ! grep -q "^$login:" "$mosquitto/cellward.passwd" || fail "the login $login exists already"
    local topic
    for topic in "${topics[@]}"; do
        # W/ is where a Victron GX takes commands.
        [[ $topic =~ ^/?[^/+#[:cntrl:]]+(/[^[:cntrl:]]*)?$ && ! $topic =~ ^(cellward|W)(/|$) ]] ||
            fail "--topic must start with the device's own name, such as 'tele/meter/#', so that it cannot reach the battery"
        [[ $topic =~ ^(([^/+#]*|\+)/)*([^/+#]*|\+|#)$ ]] || fail "$topic is not an MQTT topic filter"
    done
    grep -q '^acl_file' "$mosquitto/conf.d/cellward.conf" || start_access_rules
    add_device_login "$login" "${topics[@]}"
    live systemctl reload mosquitto
    echo "Added the login $login. To see its password: sudo cat $records/logins/$login"
}

install_influxdb() {
    if [[ ! -e $records/influxdb-begun ]] &&
        { [[ -d $root/var/lib/influxdb || -d $root/var/lib/influxdb3 ]] || is_listening 8086; }; then
        echo "Your InfluxDB was left alone. To keep history in it, fill in [influxdb] in $site and run this again."
        return
    fi
    touch "$records/influxdb-begun"
    place "$deploy/influxdb/cellward.conf" "$root/etc/systemd/system/influxdb.service.d/cellward.conf"
    need_package influxdb
    live systemctl enable -q --now influxdb
    settings+=(--set influxdb.url=http://127.0.0.1:8086 --set influxdb.database=cellward)
}

write_first_configuration() {
    settings=(--set "site.state_dir=$root/var/lib/cellward" --set web.port=8480)
    "$release/bin/cellward" init "${devices[@]}" -c "$scratch/site.toml" >/dev/null
    if [[ $broker == yes ]] || { [[ $broker != no ]] && provision needs-broker "$scratch/site.toml"; }; then
        set_up_mosquitto
    fi
    if has_our_broker && [[ $broker != no ]]; then
        settings+=(--set mqtt.username=cellward --set "mqtt.password_file=$etc/mqtt-password")
    fi
    [[ $influxdb == no ]] || install_influxdb
    "$release/bin/cellward" init "${devices[@]}" -c "$site" "${settings[@]}" >/dev/null
    live chown cellward:cellward "$site"
    rm -f "$records/influxdb-begun"
}

switch_to_release() {
    ln -sfn "${release##*/}" "$opt/next"
    mv -T "$opt/next" "$opt/current"
    unfinished=''
    if [[ -e $command && $(readlink "$command") != "$opt/current/bin/cellward" ]]; then
        echo "Kept your own $command. This version's is $opt/current/bin/cellward."
    else
        mkdir -p "${command%/*}"
        ln -sfn "$opt/current/bin/cellward" "$command"
    fi
    local unit
    for unit in "$deploy"/systemd/*.service; do
        place "$unit" "$root/etc/systemd/system/${unit##*/}"
    done
    live systemctl daemon-reload
    live systemctl try-restart cellward-bridge cellward || fail "the new version did not start; see journalctl -u cellward"
    find "$opt" -maxdepth 1 -name 'release-*' ! -name "${release##*/}" -exec rm -rf {} +
}

set_up_grafana() {
    provision data-sources "$site" >"$scratch/data-sources"
    [[ -s $scratch/data-sources ]] || return 0
    if [[ ! -d $grafana ]]; then
        echo "Grafana is not installed. Install it and run this again to get the dashboards."
        return
    fi
    local file sources=$grafana/provisioning/datasources/cellward.yaml
    for file in "$deploy"/grafana/dashboards/*.json; do
        place "$file" "$grafana/cellward/${file##*/}"
    done
    place "$deploy/grafana/provisioning/alerting/cellward.json" "$alerts"
    place "$deploy/grafana/provisioning/dashboards/cellward.yaml" "$grafana/provisioning/dashboards/cellward.yaml"
    place "$scratch/data-sources" "$sources" 640 # it may hold a token
    ! is_unedited "$sources" || live chgrp grafana "$sources" || echo "Let Grafana's user read $sources."
    restart_grafana
}

restart_grafana() {
    live systemctl try-restart grafana-server || echo "Restart Grafana, so that it reads its files again."
}

install_or_upgrade() {
    build_release
    create_user
    local is_first=''
    if [[ ! -e $site ]]; then
        is_first=yes
        write_first_configuration
    elif [[ $broker == yes ]]; then
        set_up_mosquitto
    fi
    provision check "$site" || fail "this version cannot read the configuration; the installed one stays"
    switch_to_release
    live provision retention "$site"
    set_up_grafana
    if has_our_broker && ! grep -q '^acl_file' "$mosquitto/conf.d/cellward.conf"; then
        echo "Your devices share a broker login that can command the battery. Give each its own with --add-login."
    fi
    echo "Installed $("$opt/current/bin/cellward" --version)."
    [[ -z $is_first ]] || cat <<TEXT
To start it:
  1. sudo -u cellward cellward setup -c $site --host 0.0.0.0     (or edit that file)
  2. sudo -u cellward cellward check -c $site
  3. sudo systemctl enable --now cellward
TEXT
}

uninstall() {
    local unit
    for unit in cellward cellward-bridge cellward-clock; do
        [[ ! -e $root/etc/systemd/system/$unit.service ]] || live systemctl disable -q --now "$unit"
        rm -f "$root/etc/systemd/system/$unit.service"
    done
    [[ $(readlink "$command") != "$opt/current/bin/cellward" ]] || rm "$command"
    rm -rf "$opt"
    live systemctl daemon-reload
    # Grafana keeps a provisioned rule when its file goes, and the one for missing data would fire for ever.
    if [[ -e $alerts ]]; then
        is_unedited "$alerts" || mv "$alerts" "$records/your-alerts.json"
        place "$deploy/grafana/remove-alerts.json" "$alerts"
        restart_grafana
    fi
    echo "Removed. Kept: $etc, $root/var/lib/cellward, Mosquitto, InfluxDB and the dashboards."
}

root='' action=install_or_upgrade broker='' influxdb='' login='' devices=() topics=() unfinished='' has_package_lists=''
while (($#)); do
    case $1 in
    --root | --device | --add-login | --topic) [[ -n ${2:-} ]] || fail "$1 needs a value; see --help" ;;&
    --root) root=$(realpath -m "$2") && shift ;;
    --device) devices+=(--device "$2") && shift ;;
    --add-login) action=add_login_for_owner login=$2 && shift ;;
    --topic) topics+=("$2") && shift ;;
    --broker) broker=yes ;;
    --no-broker) broker=no ;;
    --no-influxdb) influxdb=no ;;
    --uninstall) action=uninstall ;;
    -h | --help) usage && exit ;;
    *) fail "unknown argument $1; see --help" ;;
    esac
    shift
done
[[ -n $login || ${#topics[@]} == 0 ]] || fail "--topic goes with --add-login"
[[ -n $root || $EUID == 0 ]] || fail "run it with sudo"
umask 022
deploy=$(dirname "$(realpath "$0")") opt=$root/opt/cellward etc=$root/etc/cellward site=$root/etc/cellward/site.toml
mosquitto=$root/etc/mosquitto grafana=$root/etc/grafana alerts=$root/etc/grafana/provisioning/alerting/cellward.json
command=$root/usr/local/bin/cellward records=$root/var/lib/cellward-installer
# shellcheck disable=SC2016 # $SYS is a topic
everything=('readwrite #' 'read $SYS/#')
scratch=$(mktemp -d)
trap 'rm -rf "$scratch" ${unfinished:+"$unfinished"}' EXIT
[[ $action != install_or_upgrade ]] || check_machine
install -d -m700 "$records"
case $action in
install_or_upgrade) install_or_upgrade ;;
add_login_for_owner) add_login_for_owner ;;
uninstall) uninstall ;;
esac
