#!/usr/bin/env bash
# usage: debian12.sh MIRROR DEBS PACKAGE
# Installs PACKAGE on a bare Debian 12, and runs the demo there as an ordinary user. DEBS keeps the
# downloads. Runs as root, in mount and process namespaces that nothing outlives.
set -euo pipefail
mirror=$1 debs=$2 package=$3 root=$2/root
export DEBIAN_FRONTEND=noninteractive LC_ALL=C.UTF-8 PATH=/usr/sbin:/usr/bin:/sbin:/bin
umask 022

inside() { chroot "$root" env -u TMPDIR -u PYTHONPATH HOME=/root "$@"; }

mkdir -p "$root" "$debs/partial"
mount -t tmpfs -o mode=755 scratch "$root"
debootstrap --variant=minbase --include=ca-certificates --cache-dir="$debs" bookworm "$root" "$mirror"
printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$root/usr/sbin/policy-rc.d" # Start nothing.
{ apt-config dump | grep -i '^Acquire::.*proxy' || true; } >"$root/etc/apt/apt.conf.d/proxy"
cp /etc/hosts "$root/etc/hosts"
cp "$package" "$root/ifdbridge.deb"
mount -t proc proc "$root/proc"
mount -t devpts -o newinstance,ptmxmode=666 devpts "$root/dev/pts"
ln -sf pts/ptmx "$root/dev/ptmx"
inside apt-get update -q
inside apt-get install -y -q /ifdbridge.deb
inside sh -c '! command -v cc gcc swig'
inside mkdir /run/pcscd # As pcscd.socket does where systemd runs.
inside useradd -m alice
for module in pn532 pn5180; do
    inside su alice -c "ifdbridge demo --module $module"
done
inside apt-get purge -y -q ifdbridge
[[ -z $(find "$root"/{etc,usr,var/lib} -name '*ifdbridge*') ]]
