#!/usr/bin/env bash
# usage: build_image.sh MIRROR DEBS OUT
# Makes OUT/disk, kernel and initrd from Debian's packages and from OUT/wheels. DEBS keeps
# the downloads. Runs as root, in mount and process namespaces that nothing outlives.
set -euo pipefail
mirror=$1 debs=$2 out=$3 here=$(dirname "$0")
export DEBIAN_FRONTEND=noninteractive LC_ALL=C.UTF-8 PATH=/usr/sbin:/usr/bin:/sbin:/bin
umask 022

SYSTEM=(linux-image-amd64 initramfs-tools systemd-sysv udev dbus libpam-systemd kmod
    openssh-server openssh-client sudo python3 procps iproute2)
COMPILERS=(libpcsclite-dev gcc libc6-dev pkg-config swig python3-dev python3-venv)
# Only offered, so that following the docs has to install them.
OFFERED=(pcscd polkitd python3-{periphery,pyscard,rich,serial} vsmartcard-vpcd "${COMPILERS[@]}")

# In memory, since dpkg syncs after each file, and so that nothing of root's is left behind.
mkdir "$out/scratch"
mount -t tmpfs -o mode=755 scratch "$out/scratch"
root=$out/scratch/root

inside() { chroot "$root" env -u TMPDIR HOME=/root "$@"; }
put() { install -D -m "${2:-644}" /dev/stdin "$root$1"; }
apt_install() { inside apt-get install -y -q "$@"; }

make_system() {
    debootstrap --variant=minbase --include=ca-certificates --cache-dir="$debs" \
        trixie "$root" "$mirror"
    printf '#!/bin/sh\nexit 101\n' | put /usr/sbin/policy-rc.d 755 # Start no service here.
    { apt-config dump | grep -i '^Acquire::.*proxy' || true; } | put /etc/apt/apt.conf.d/proxy
    cp /etc/hosts "$root/etc/hosts"
    echo MODULES=list | put /etc/initramfs-tools/conf.d/small
    printf '%s\n' virtio_pci virtio_blk ext4 | put /usr/share/initramfs-tools/modules.d/disk
    mount -t proc proc "$root/proc"
    mount --bind "$debs" "$root/var/cache/apt/archives"
    inside apt-get update -q
    apt_install --no-install-recommends "${SYSTEM[@]}"
    umount "$root/var/cache/apt/archives"
}

# With what they recommend, since the docs' plain `apt install` takes that too.
make_repository() {
    inside apt-get clean
    apt_install --download-only "${OFFERED[@]}"
    mkdir -p "$root/srv/debs"
    mv "$root"/var/cache/apt/archives/*.deb "$root/srv/debs"
    (cd "$root/srv/debs" && apt-ftparchive packages . >Packages)
    echo 'deb [trusted=yes] file:/srv/debs ./' | put /etc/apt/sources.list
    rm "$root/etc/apt/apt.conf.d/proxy"
    inside apt-get update -q
    umount "$root/proc"
}

# pyscard is compiled in a copy of the system, so that the guest still lacks a compiler.
make_wheelhouse() {
    cp -r "$out/wheels" "$root/srv/wheels"
    chmod -R a+rX "$root/srv/wheels"
    printf '[global]\nno-index = true\nfind-links = /srv/wheels\n' | put /etc/pip.conf
    local guest=$root root=$out/scratch/workshop
    cp -a "$guest" "$root"
    apt_install --no-install-recommends "${COMPILERS[@]}"
    inside python3 -m venv /venv
    inside env -i PATH="$PATH" /venv/bin/pip wheel --no-deps -w /built pyscard
    cp "$root"/built/*.whl "$guest/srv/wheels"
    rm -r "$root"
}

make_users() {
    inside groupadd cards
    inside useradd --system --groups cards kiosk
    inside useradd -m -s /bin/bash --groups sudo owner
    inside useradd -m -s /bin/bash alice
    inside useradd -m -s /bin/bash bob
    echo 'owner ALL=(ALL:ALL) NOPASSWD: ALL' | put /etc/sudoers.d/owner 440
    inside ssh-keygen -q -t ed25519 -N '' -C guest -f /root/.ssh/id_ed25519
    put /etc/ssh/authorized_keys <"$root/root/.ssh/id_ed25519.pub"
    printf 'ListenAddress 127.0.0.1\nAuthorizedKeysFile /etc/ssh/authorized_keys\n' |
        put /etc/ssh/sshd_config.d/guest.conf
    echo "127.0.0.1 $(cat "$root/etc/ssh/ssh_host_ed25519_key.pub")" | put /root/.ssh/known_hosts
}

make_bootable() {
    echo guest | put /etc/hostname
    echo '127.0.0.1 localhost guest' | put /etc/hosts
    put /etc/resolv.conf </dev/null
    echo '/dev/vda / ext4 defaults 0 0' | put /etc/fstab
    put /usr/local/sbin/agent 755 <"$here/guest/agent.py"
    put /etc/systemd/system/agent.service <"$here/guest/agent.service"
    inside systemctl enable agent.service
    # They would change files, and take the processor, at times of their own.
    inside systemctl mask apt-daily.timer apt-daily-upgrade.timer dpkg-db-backup.timer fstrim.timer
    rm "$root/usr/sbin/policy-rc.d"
    cp "$root"/boot/vmlinuz-* "$out/kernel"
    cp "$root"/boot/initrd.img-* "$out/initrd"
    mkfs.ext4 -q -d "$root" "$out/disk" 6G
    chown --reference="$out" "$out"/{kernel,initrd,disk}
}

make_system
make_repository
make_wheelhouse
make_users
make_bootable
