# Whether `ifdbridge install` wrote this file. Any other is the administrator's, and is left alone.
has_record() {
    [ -f "$1" ] && head -n 1 "$1" | grep -Eq '^(#|//) ifdbridge install, format 1: '
}

# The readers that `ifdbridge install` has made with this package's program, as ifdbridge-NAME.
readers() {
    for unit in "$DPKG_ROOT"/etc/systemd/system/ifdbridge-*.service; do
        if has_record "$unit" && grep -q '^ExecStart=/usr/bin/ifdbridge serve ' "$unit"; then
            basename "$unit" .service
        fi
    done | LC_ALL=C grep -Ex 'ifdbridge-[a-z0-9-]+' || true
}

tell_systemd() {
    [ -n "$DPKG_ROOT" ] || [ ! -d /run/systemd/system ] || deb-systemd-invoke "$@" || true
}
