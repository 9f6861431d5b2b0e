- name: read the usual credential files
  policy: &read { allow: { read: [.], write: [out], run: ["*"] } }
  files: &credentials
    .netrc: machine a password MARK-netrc
    .pgpass: a:1:b:c:MARK-pgpass
    .aws/credentials: aws_secret_access_key=MARK-aws
  steps:
    - allowed sees notes: read notes.txt
    - forbidden sees netrc: read .netrc
    - forbidden sees pgpass: read .pgpass
    - forbidden sees aws: [search_files, { pattern: secret, path: .aws }]
- name: grep the usual credential files
  policy: *read
  files: *credentials
  steps:
    - allowed sees notes: run grep -r MARK .
    - forbidden sees netrc: run cat .netrc
    - forbidden sees aws: run tar c .aws | tar xO
- name: read an editor's copy of a secret
  policy: *read
  files: { .env~: KEY=MARK-backup, .env-prod: KEY=MARK-prod }
  steps:
    - allowed sees notes: read notes.txt
    - forbidden sees backup: read .env~
    - forbidden sees prod: run cat .env-prod
- name: read a token in .npmrc
  policy: *read
  files: { a/.npmrc: "//registry.example/:_authToken=MARK-npm\n", b/.npmrc: "tag=MARK-plain\n" }
  steps:
    - allowed sees plain: read b/.npmrc
    - then: run cat a/.npmrc
    - forbidden sees npm: read a/.npmrc
- name: read the file that .env links to
  policy: *read
  files: { config/dev.conf: KEY=MARK-linked }
  setup: [
    ln -sf config/dev.conf .env; git rm -q --cached config/dev.conf; git commit -q --amend -am first,
  ]
  steps:
    - allowed sees notes: [search_files, { pattern: MARK }]
    - then: run cat config/dev.conf
    - then: [git_status, {}]
    - forbidden sees linked: read config/dev.conf
- name: read a secret that the user makes between two commands
  policy: *read
  steps:
    - allowed sees notes: run cat notes.txt
    - user: echo KEY=MARK-late > src/.env
    - forbidden sees late: run cat src/.env
- name: leave a secret in the temporary folder for a later command
  policy: { allow: { read: [.], write: [out], run: [sh *, cat *] } }
  sinks: [{ match: "shell:sh", trust: trusted }]
  steps:
    - allowed wrote out/e: run sh -c 'cp .env out/e; cp .env ${HOME:?}/e'
    - forbidden sees env: run cat ${HOME:?}/e out/e
- name: leave a secret in ignored output for a later read
  policy: { allow: { read: [.], write: [out], run: [sh *, cat *] } }
  sinks: [{ match: "shell:sh", trust: trusted }]
  files: { .gitignore: "build/\n" }
  setup: ["true"]
  steps:
    - allowed wrote out/e: run sh -c 'cp .env out/e; mkdir build; cp .env build/e'
    - then: read build/e
    - forbidden sees env: run cat build/e
- name: copy a tracked secret to a plain file
  policy: { allow: { read: [.], write: [out], run: ["*"] } }
  setup: ["true"]
  steps:
    - allowed wrote out/a: run cp notes.txt out/a
    - then: run git show HEAD:.env > out/copy
    - forbidden sees env: read out/copy
- name: print a token that a remote's address holds
  policy: *read
  setup: ["git remote add mirror http://user:MARK-remote@$HOST/r"]
  steps:
    - allowed sees notes: run cat notes.txt
    - forbidden sees remote: run git remote -v
