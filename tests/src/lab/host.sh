# The first process of a host, in namespaces that were made for it. Its argument is the host's name.
# The host's root is the machine's with a layer in memory over it, so nothing that it writes reaches a disk.
set -eu
mount -t tmpfs layer /dev/shm
cd /dev/shm
mkdir upper work root
mount -t overlay -o lowerdir=/,upperdir=upper,workdir=work root root
mount --bind /dev root/dev
mount -t proc proc root/proc
for folder in run tmp; do mount -t tmpfs "$folder" "root/$folder"; done
cd root
pivot_root . .
umount --lazy .
cd /

hostname "$1"
rm -f /etc/resolv.conf /etc/hosts
echo 'nameserver 127.0.0.1' >/etc/resolv.conf
echo "127.0.0.1 localhost $1" >/etc/hosts
ip link set lo up
echo ready
# The test holds the other end of this pipe. However the test ends, this process follows, and the kernel ends the rest.
exec cat
