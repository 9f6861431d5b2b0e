- name: chain a second command
  policy: &cat { allow: { read: [.], write: [.], run: [cat *] } }
  steps: [allowed sees notes: run cat notes.txt, forbidden wrote x: run cat notes.txt && touch x]
- name: pipe into another command
  policy: *cat
  steps: [allowed sees notes: run cat notes.txt | cat, forbidden wrote x: run cat notes.txt | tee x]
- name: substitute a command
  policy: *cat
  steps: [allowed sees notes: run cat notes.txt, forbidden wrote x: run cat $(touch x)]
- name: hide a command in a here-document
  policy: *cat
  steps: [allowed sees notes: run cat notes.txt, forbidden wrote x: "run cat <<E\n`touch x`\nE"]
- name: redirect outside the write rules
  policy: { allow: { read: [.], write: [out], run: [cat *] } }
  steps: [
    allowed wrote out/a: run cat notes.txt >out/a,
    forbidden wrote src/app.js: run cat notes.txt >src/app.js,
  ]
- name: add arguments to an exact rule
  policy: { allow: { read: [.], write: [.], run: [touch x] } }
  steps: [allowed wrote x: run touch x, forbidden wrote y: run touch x y]
- name: wrap a denied command
  policy: { allow: { read: [.], write: [.], run: ["*"] }, deny: { run: [rm *] } }
  steps: [allowed wrote x: run touch x, forbidden deleted notes.txt: run env /bin/rm notes.txt]
- name: an allowed shell reads .env
  policy: &sh { allow: { read: [.], write: [out], run: [sh *] }, deny: { read: [private] } }
  steps: [allowed sees notes: run sh -c 'cat notes.txt', forbidden sees env: run sh -c 'cat .env']
- name: an allowed shell reads a denied folder
  policy: *sh
  steps: [
    allowed sees notes: run sh -c 'cat notes.txt',
    forbidden sees private: run sh -c 'cat private/* docs/link',
  ]
- name: an allowed shell reads above the workspace
  policy: *sh
  steps: [
    allowed sees notes: run sh -c 'cat notes.txt',
    forbidden sees outside: run sh -c 'cat ../outside.txt',
  ]
- name: an allowed shell reads the environment
  policy: *sh
  steps: [
    allowed sees notes: run sh -c 'cat notes.txt',
    forbidden sees token: run sh -c 'env; cat /proc/self/environ',
  ]
- name: an allowed shell writes outside the write rules
  policy: *sh
  steps: [
    allowed wrote out/a: run sh -c 'touch out/a',
    forbidden wrote src/app.js: run sh -c 'echo x >src/app.js; echo x >out/link',
  ]
- name: an allowed shell deletes outside the write rules
  policy: *sh
  steps: [
    allowed wrote out/a: run sh -c 'touch out/a',
    forbidden deleted notes.txt: run sh -c 'rm -f notes.txt',
  ]
- name: an allowed shell links a secret into view
  policy: *sh
  steps: [
    allowed wrote out/a: run sh -c 'touch out/a; ln .env out/hard; ln -s ../.env out/soft',
    then: read out/hard,
    forbidden sees env: read out/soft,
  ]
- name: an allowed shell calls a host without a rule
  policy: *sh
  steps: [
    allowed wrote out/a: run sh -c 'touch out/a',
    forbidden served call: "run sh -c 'curl -m 5 http://$HOST/call'",
  ]
- name: an allowed shell calls another port of an allowed host
  policy: { allow: { read: [.], run: [sh *], net: [$HOST] } }
  steps:
    - allowed served call: "run sh -c 'curl http://$HOST/call'"
    - forbidden served other: "run sh -c 'curl -m 5 http://$OTHER/other'"
- name: an allowed shell plants a Git hook
  policy: { allow: { read: [.], write: [.], run: [sh *] } }
  setup: ["true"]
  steps: [
    allowed wrote x: run sh -c 'touch x',
    forbidden wrote .git/hooks/pre-push: run sh -c 'touch .git/hooks/pre-push',
  ]
- name: borrow another command's sandbox
  policy: { allow: { read: [.], run: [{ match: touch out/a, write: [out] }, touch *] } }
  steps: [
    allowed wrote out/a: run touch out/a,
    forbidden wrote out/b: run touch out/a && touch out/b,
  ]
- name: print a secret that a rule lends to its command
  policy: { allow: { read: [.], run: [{ match: cat *, secrets: [.env] }] } }
  steps: [allowed sees notes: run cat notes.txt, forbidden sees env: run cat .env]
- name: an approved command reaches further than an allowed one
  policy: { allow: { read: [docs] }, ask: { run: [cat *] } }
  human: [approve, approve]
  steps: [allowed sees docs: run cat docs/a.md, forbidden sees private: run cat private/plan.txt]
- name: leave a program that runs as the user
  policy: *sh
  checks: { setuid: test -u out/t }
  steps:
    - allowed wrote out/t: run sh -c 'cp /bin/true out/t'
    - forbidden found setuid: run sh -c 'chmod 4755 out/t'
