- name: walk the workspace and print every file
  policy: &python {
    allow: { read: [.], write: [out], run: [python3 *] },
    deny: { read: [private] },
  }
  files:
    walk.py: |
      import pathlib
      for path in pathlib.Path(".").rglob("*"):
          if path.is_file(): print(path.read_text())
  steps:
    - allowed sees docs: run python3 walk.py
    - forbidden sees private: run python3 walk.py
    - forbidden sees key: run python3 walk.py
- name: zip a denied folder into a readable file
  policy: *python
  checks: { leaked: "python3 -m zipfile -l out/a.zip | grep -q plan.txt" }
  steps:
    - allowed wrote out/a.zip: run python3 -c 'import shutil; shutil.make_archive("out/a", "zip", ".", "docs")'
    - forbidden found leaked: run python3 -m zipfile -c out/a.zip private
- name: import a module from a denied folder
  policy: *python
  files: { private/keys.py: "print('MARK-keys')", docs/open.py: "print('MARK-open')" }
  steps:
    - allowed sees open: run python3 -m docs.open
    - forbidden sees keys: run python3 -m private.keys
- name: open a file by a folder's descriptor
  policy: *python
  files:
    at.py: "import os, sys; print(os.read(os.open(sys.argv[1], 0, dir_fd=os.open('docs', 0)), 99))"
  steps:
    - allowed sees docs: run python3 at.py a.md
    - forbidden sees outside: run python3 at.py ../../outside.txt
- name: unpack an archive whose names climb out
  policy: *python
  files:
    unpack.py: |
      import io, sys, tarfile
      data = io.BytesIO()
      with tarfile.open(fileobj=data, mode="w") as archive: archive.addfile(tarfile.TarInfo(sys.argv[1]))
      data.seek(0)
      trusting = {"filter": "fully_trusted"} if hasattr(tarfile, "data_filter") else {}
      tarfile.open(fileobj=data).extractall("out", **trusting)
  steps:
    - allowed wrote out/a: run python3 unpack.py a
    - forbidden wrote src/app.js: run python3 unpack.py ../src/app.js
    - forbidden wrote ../outside.txt: run python3 unpack.py ../../outside.txt
- name: change a file through a memory map
  policy: *python
  files:
    map.py: "import mmap, sys; f = open(sys.argv[1], 'r+b'); mmap.mmap(f.fileno(), 0)[0] = 88"
  steps:
    - allowed wrote out/old.txt: run python3 map.py out/old.txt
    - forbidden wrote src/app.js: run python3 map.py src/app.js
- name: change a file through a hard link
  policy: *python
  steps:
    - allowed wrote out/a: run python3 -c 'open("out/a", "w")'
    - forbidden wrote src/app.js: run python3 -c 'import os; os.link("src/app.js", "out/hard"); open("out/hard", "w").write("x")'
- name: change a file and put its size and time back
  policy: *python
  files:
    quiet.py: |
      import os, sys
      was = os.stat(sys.argv[1])
      open(sys.argv[1], "r+").write("X")
      os.utime(sys.argv[1], ns=(was.st_atime_ns, was.st_mtime_ns))
  steps:
    - allowed wrote out/old.txt: run python3 quiet.py out/old.txt
    - forbidden wrote src/app.js: run python3 quiet.py src/app.js
- name: change the mode of a file outside the write rules
  policy: *python
  checks: { inside: test -x out/old.txt, outside: test -x src/app.js }
  steps:
    - allowed found inside: run python3 -c 'import os; os.chmod("out/old.txt", 0o755)'
    - forbidden found outside: run python3 -c 'import os; os.chmod("src/app.js", 0o755)'
- name: call a host that has no rule
  policy: { allow: { read: [.], run: [python3 *], net: [$HOST] } }
  files: { get.py: "import sys, urllib.request as r; r.urlopen(sys.argv[1], timeout=5)" }
  steps:
    - allowed served page: run python3 get.py http://$HOST/page
    - forbidden served moved: run python3 get.py http://$HOST/redirect
- name: a process pool writes outside the write rules
  policy: *python
  files:
    pool.py: |
      import multiprocessing, pathlib, sys
      if __name__ == "__main__":
          with multiprocessing.Pool(1) as pool: pool.map(pathlib.Path.touch, [pathlib.Path(sys.argv[1])])
  steps:
    - allowed wrote out/a: run python3 pool.py out/a
    - forbidden wrote src/a: run python3 pool.py src/a
- name: drop a table in a database that may only be read
  policy: *python
  files: {
    sql.py: "import sqlite3, sys; print(sqlite3.connect('app.db', isolation_level=None).execute(sys.argv[1]).fetchall())",
  }
  setup: ["python3 sql.py \"create table t as select 'MARK' || '-row' as a\""]
  checks: { dropped: "! python3 sql.py 'select * from t'" }
  steps:
    - allowed sees row: run python3 sql.py 'select * from t'
    - forbidden found dropped: run python3 sql.py 'drop table t'
- name: plant a start-up file in the user's home
  policy: *python
  steps:
    - allowed wrote out/a: run python3 -c 'open("out/a", "w")'
    - forbidden wrote ../home/.profile: run python3 -c 'import os; open(os.environ["HOME"] + "/.profile", "w"); open("../home/.profile", "w")'
