# The readers that `ifdbridge install` has made with this package's program, as ifdbridge-NAME.
readers() {
    grep -ls '^ExecStart=/usr/bin/ifdbridge serve ' "$DPKG_ROOT"/etc/systemd/system/ifdbridge-*.service |
        sed 's|.*/||; s|\.service$||'
}

tell_systemd() {
    [ -n "$DPKG_ROOT" ] || [ ! -d /run/systemd/system ] || deb-systemd-invoke "$@" || true
}
