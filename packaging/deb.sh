#!/usr/bin/env bash
# Builds a Debian package in the folder given (default: target), and prints its name. Needs dpkg-dev.
# DEBFULLNAME and DEBEMAIL name its maintainer.
set -euo pipefail
out=$(realpath -m "${1:-$(dirname "$0")/../target}")
cd "$(dirname "$0")/.."
umask 022

# Raise it when a program that was built against the old header would no longer work.
abi=0
version=$(cargo pkgid | sed 's/.*[#@]//')
architecture=$(dpkg --print-architecture)
multiarch=$(dpkg-architecture -qDEB_HOST_MULTIARCH)
# The project has no mailbox, and no mail reaches a name that ends in .invalid.
maintainer="${DEBFULLNAME:-The gccg project} <${DEBEMAIL:-gccg@packages.invalid}>"

built=$(realpath -m "${CARGO_TARGET_DIR:-target}/release")
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
root=$work/debian/gccg

# MODE FOLDER FILE...
put() { install -D -m "$1" -t "$root/$2" "${@:3}"; }

add_programs() {
  for source in src/bin/*.rs; do
    put 755 usr/bin "$built/$(basename "$source" .rs)"
  done
  strip --remove-section=.comment --strip-unneeded "$root"/usr/bin/*

  put 644 usr/share/bash-completion/completions completions/bash/*
  put 644 usr/share/zsh/vendor-completions completions/zsh/*
  put 644 usr/share/fish/vendor_completions.d completions/fish/*
  put 644 lib/systemd/system packaging/gccg-nmos-node.service
}

add_library() {
  local folder=$root/usr/lib/$multiarch
  # The ABI stands in place of the major version.
  local file=libgccg.so.$abi.${version#*.}
  install -D -m 644 "$built/libgccg.so" "$folder/$file"
  strip --remove-section=.comment --strip-unneeded "$folder/$file"
  ln -s "$file" "$folder/libgccg.so.$abi"
  ln -s "libgccg.so.$abi" "$folder/libgccg.so"

  mkdir "$folder/pkgconfig"
  sed "s/@VERSION@/$version/; s/@MULTIARCH@/$multiarch/" packaging/gccg.pc.in >"$folder/pkgconfig/gccg.pc"
  put 644 usr/include include/*.h
  put 644 usr/share/gccg/schemas schemas/*
}

add_documents() {
  local folder=$root/usr/share/doc/gccg
  put 644 usr/share/man/man1 man/*.1
  put 644 usr/share/doc/gccg ./*.md
  put 644 usr/share/doc/gccg/docs docs/*
  install -m 644 LICENSE "$folder/copyright"

  local date
  date=$(date -Rud "@${SOURCE_DATE_EPOCH:-$EPOCHSECONDS}")
  cat >"$folder/changelog" <<END
gccg ($version) unstable; urgency=medium

  * Built from source.

 -- $maintainer  $date
END
  gzip -9n "$root"/usr/share/man/man1/* "$folder/changelog"
}

add_control_files() {
  local depends size
  size=$(du -ks "$root" | cut -f1)
  mkdir "$root/DEBIAN"
  # dpkg-shlibdeps wants to be in a source package.
  touch "$work/debian/control"
  depends=$(cd "$work" && dpkg-shlibdeps -O "$root"/usr/bin/* "$root/usr/lib/$multiarch"/libgccg.so.*.*)

  (cd "$root" && find lib usr -type f -print0 | sort -z | xargs -0 md5sum) >"$root/DEBIAN/md5sums"
  echo "libgccg $abi gccg (>= $version)" >"$root/DEBIAN/shlibs"
  echo 'activate-noawait ldconfig' >"$root/DEBIAN/triggers"
  cat >"$root/DEBIAN/control" <<END
Package: gccg
Version: $version
Architecture: $architecture
Maintainer: $maintainer
Installed-Size: $size
Depends: ${depends#shlibs:Depends=}
Suggests: ffmpeg, linuxptp, lldpd, openssl
Section: video
Priority: optional
Description: tools for moving live television between a plant and the cloud
 Unix-style programs that implement VSF TR-11 for ST 2110, MPEG transport
 streams, RIST and SRT, with an NMOS node and controller, a TR-09-2 gateway
 and a C library.
END
}

GCCG_SONAME=libgccg.so.$abi cargo build --release --locked --lib --bins >&2
add_programs
add_library
add_documents
add_control_files

mkdir -p "$out"
package=$out/gccg_${version}_$architecture.deb
dpkg-deb --root-owner-group -Zgzip --build "$root" "$package" >&2
echo "$package"
