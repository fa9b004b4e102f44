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

# The reader's own copy of the driver. pcscd would number readers that share a file differently.
copy_of() {
    echo "$DPKG_ROOT/usr/lib/ifdbridge-readers/lib$1.so"
}

# The copy in /usr/local that this entry of an earlier release names, if any. Debian's policy
# (9.1.2) forbids these scripts to write or remove it.
local_copy_in() {
    if has_record "$1"; then
        sed -n 's|^LIBPATH  *\(/usr/local/lib/ifdbridge/.*\)|\1|p' "$1"
    fi
}

# pcscd skips a name that starts with a dot. Installing the package again brings the reader back.
hide_entry() {
    set -- "$DPKG_ROOT/etc/reader.conf.d/$1" "$DPKG_ROOT/etc/reader.conf.d/.$1"
    if has_record "$1" && { [ ! -e "$2" ] || has_record "$2"; }; then
        mv "$1" "$2"
    fi
}

tell_systemd() {
    [ -n "$DPKG_ROOT" ] || [ ! -d /run/systemd/system ] || deb-systemd-invoke "$@" || true
}
