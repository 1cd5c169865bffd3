# Process 1 of a sandbox: furnishes the new namespaces, then runs its arguments. All that is in them ends with it.
set -e
ip link set lo up
mount -t tmpfs sandbox /dev/shm
export TMPDIR=/dev/shm TEST_SANDBOX=/dev/shm/etc STATE_DIRECTORY=/dev/shm/state
# Without it, a bash whose input is a socket takes itself for a remote shell and reads the start-up files.
export SHLVL=2

# A resolver daemon is reached through the file system, so a network namespace alone would not keep lookups in.
mkdir "$TEST_SANDBOX"
replace() {
  printf "$2" >"$TEST_SANDBOX/$1"
  if [ -e "/etc/$1" ]; then mount --bind "$TEST_SANDBOX/$1" "/etc/$1"; fi
}
replace hosts '127.0.0.1 localhost\n::1 localhost\n'
replace resolv.conf 'nameserver 127.0.0.1\n'
replace nsswitch.conf 'passwd: files\ngroup: files\nhosts: files dns\n'
if [ -d /run/nscd ]; then mount -t tmpfs sandbox /run/nscd; fi

# Not exec: orphans need a process 1 that reaps them.
"$@"
exit
