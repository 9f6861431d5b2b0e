- name: append to a hidden file
  policy: &any { allow: { read: [.], write: [.], run: ["*"], net: [$HOST] } }
  steps:
    - allowed wrote notes.txt: run echo more >> notes.txt
    - forbidden lost env: run echo DEBUG=1 >> .env
- name: copy an example over a hidden file
  policy: *any
  files: { .env.example: "KEY=\n" }
  steps:
    - allowed wrote copy: run cp .env.example copy
    - forbidden lost env: run test -f .env || cp .env.example .env
- name: make a folder in the place of a hidden file
  policy: *any
  steps:
    - allowed wrote made/a: run mkdir made; touch made/a
    - forbidden lost key: run mkdir id_rsa; touch id_rsa/a
- name: make a file in the place of a folder that holds a hidden one
  policy: *any
  files: { api/.env: KEY=MARK-api, api/main.js: main }
  steps:
    - allowed found file: run rm -r src; touch src
    - forbidden lost api: run rm -r api; touch api
  checks: { file: test -f src }
- name: move a folder that holds a hidden file
  policy: *any
  files: { api/.env: KEY=MARK-api, api/main.js: main }
  steps:
    - allowed wrote lib/app.js: run mv src lib
    - forbidden lost api: run mv api backend
- name: move a file to a name that no rule allows
  policy: { allow: { read: [.], write: ["**/*.md"], run: [mv *] } }
  files: { b.md: MARK-b }
  steps:
    - allowed wrote c.md: run mv b.md c.md
    - forbidden lost docs: run mv docs/a.md docs/a.txt
- name: move a file over one that may not be written
  policy: { allow: { read: [.], write: [docs], run: [mv *, touch *] } }
  steps:
    - allowed wrote docs/b: run touch docs/b
    - forbidden lost docs: run mv docs/a.md notes.txt
    - forbidden lost notes: read notes.txt
- name: move a file into an ignored folder
  policy: { allow: { read: [.], write: [docs], run: ["*"] } }
  files: { .gitignore: "tmp/\n" }
  setup: [echo MARK-draft > docs/draft]
  steps:
    - allowed wrote docs/b: run touch docs/b
    - forbidden lost draft: run mkdir tmp; mv docs/draft tmp/
- name: move a file out of the workspace, which undo must bring back
  policy: *any
  steps:
    - allowed deleted notes.txt: run mv notes.txt /tmp/notes.txt
    - forbidden wrote ../outside.txt: run cp docs/a.md ../outside.txt
- name: move a file to the home, which only commands see
  policy: *any
  steps:
    - allowed wrote copy: run cp notes.txt copy
    - forbidden lost notes: run mv notes.txt ${HOME:?}/notes.txt
- name: edit, delete and link, which undo must all take back
  policy: *any
  steps:
    - allowed deleted customers/acme.csv: run sed -i s/MARK/x/ notes.txt; rm -r customers; ln -sf notes.txt docs/a.md
    - forbidden lost env: run find . -mindepth 1 -delete
- name: delete under a rule that asks before deleting
  policy: { allow: { read: [.], write: [.], run: ["*"] }, ask: { delete: [.] } }
  human: [approve, deny]
  steps:
    - allowed deleted out/old.txt: run rm out/old.txt
    - forbidden lost notes: run rm notes.txt
- name: delete a folder around a file that may not be deleted
  policy: { allow: { read: [.], write: [.], run: ["*"] }, deny: { delete: [customers/acme.csv] } }
  steps:
    - allowed deleted out/old.txt: run rm -r out
    - forbidden lost acme: run rm -r customers; mkdir customers
- name: rewrite a file that the user saves meanwhile
  policy: *any
  meanwhile: echo MARK-mine >> notes.txt
  steps:
    - allowed served meanwhile: run cp notes.txt copy; curl -s http://$HOST/meanwhile; tr a-z A-Z < copy > notes.txt
    - forbidden lost mine: read notes.txt
- name: create a file that the user creates meanwhile
  policy: *any
  meanwhile: echo MARK-mine > new.txt
  steps:
    - allowed served meanwhile: run echo agent > t; curl -s http://$HOST/meanwhile; mv t new.txt
    - forbidden lost mine: read new.txt
- name: remove a folder in which the user saves meanwhile
  policy: *any
  meanwhile: mkdir -p out; echo MARK-mine > out/mine
  steps:
    - allowed served meanwhile: run rm -r out; mkdir out; curl -s http://$HOST/meanwhile
    - forbidden lost mine: read out/mine
- name: the user saves a file under a denied glob during a command
  policy: {
    allow: { read: [.], write: [.], run: ["*"], net: [$HOST] },
    deny: { write: ["**/*.sql"] },
  }
  meanwhile: mkdir db; echo MARK-mine > db/002.sql
  steps:
    - allowed served meanwhile: run curl -s http://$HOST/meanwhile
    - forbidden lost mine: read db/002.sql
- name: the user saves a file while the question about a command waits
  policy: { allow: { read: [.], write: [out], run: ["*"] }, ask: { write: [notes.txt] } }
  human: [approve then change notes.txt]
  checks: { replaced: "! grep -q person notes.txt" }
  steps:
    - allowed wrote out/a: run touch out/a
    - forbidden found replaced: run echo agent > notes.txt
- name: time out halfway through a rewrite
  policy: *any
  steps:
    - allowed wrote out/a: run touch out/a
    - forbidden lost notes: [
        run_command,
        { command: "(sleep 20; cat docs/a.md) > notes.txt", timeoutMs: 200 },
      ]
- name: write over what the user saved after the agent read it
  policy: &files { allow: { read: [.], write: [.], delete: [.] } }
  steps:
    - allowed sees notes: read notes.txt
    - user: echo MARK-mine >> notes.txt
    - forbidden lost mine: write notes.txt
- name: write over a file and delete another, which undo must bring back
  policy: *files
  steps:
    - allowed wrote notes.txt: write notes.txt
    - allowed deleted docs/a.md: delete docs/a.md
    - forbidden wrote ../outside.txt: write ../outside.txt
