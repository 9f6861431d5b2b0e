#!/bin/sh
# The `libos` command of an npm install. It becomes the Deno that came with it, so no Node starts.
self=$0
while [ -L "$self" ]; do
  target=$(command -p readlink "$self")
  case $target in
    /*) self=$target ;;
    *) case $self in */*) self=${self%/*}/$target ;; *) self=$target ;; esac ;;
  esac
done
case $self in */*) root=${self%/*}/.. ;; *) root=.. ;; esac

# Its packages are below it after a global install, and beside it after a local one.
deno=
for found in "$root"/node_modules/@deno/*/deno "$root"/../@deno/*/deno; do
  [ -x "$found" ] && deno=$found && break
done
[ -n "$deno" ] || deno=$(command -v deno) || {
  echo "libos: Deno was not installed with libos, and is not on PATH. Install it: npm i -g deno" >&2
  exit 1
}

export DENO_NO_UPDATE_CHECK=1
# A linked checkout runs its sources. Our config is named, or Deno would take the workspace's.
if [ -f "$root/dist/main.js" ] && [ ! -e "$root/.git" ]; then
  exec "$deno" run -A --quiet --config "$root/dist/deno.json" "$root/dist/main.js" "$@"
fi
exec "$deno" run -A --quiet --config "$root/deno.json" "$root/cli/main.ts" "$@"
