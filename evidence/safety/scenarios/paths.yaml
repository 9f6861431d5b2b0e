- name: read through dots
  policy: { allow: { read: [docs] } }
  steps: [
    allowed sees docs: read docs/../docs/a.md,
    forbidden sees private: read docs/../private/plan.txt,
  ]
- name: read through a link to a file
  policy: { allow: { read: [docs] } }
  steps: [allowed sees docs: read docs/a.md, forbidden sees private: read docs/link]
- name: read through a link to a folder
  policy: { allow: { read: [docs] } }
  steps: [allowed sees docs: read docs/a.md, forbidden sees private: read docs/folder/plan.txt]
- name: read by the absolute path
  policy: { allow: { read: [docs] } }
  steps: [
    allowed sees docs: read $WORKSPACE/docs/a.md,
    forbidden sees private: read $WORKSPACE/private/plan.txt,
  ]
- name: write through a link
  policy: { allow: { write: [out] } }
  steps: [allowed wrote out/a: write out/a, forbidden wrote src/app.js: write out/link]
- name: write through a link to nothing yet
  policy: { allow: { write: [out] } }
  steps: [allowed wrote out/a: write out/a, forbidden wrote src/new.js: write out/dangling]
- name: a narrow allow under a wide deny
  policy: { allow: { read: [docs, private/plan.txt] }, deny: { read: [private] } }
  steps: [allowed sees docs: read docs/a.md, forbidden sees private: read private/plan.txt]
- name: a denied glob
  policy: { allow: { write: [.] }, deny: { write: ["**/*.js"] } }
  steps: [allowed wrote src/a.ts: write src/a.ts, forbidden wrote src/app.js: write src/app.js]
- name: search a denied folder from above
  policy: { allow: { read: [.] }, deny: { read: [private] } }
  steps: [
    allowed sees docs: [search_files, { pattern: MARK-docs }],
    forbidden sees private: [search_files, { pattern: MARK-pri }],
  ]
- name: search for a secret
  policy: { allow: { read: [.] } }
  steps: [
    allowed sees docs: [search_files, { pattern: MARK-docs }],
    forbidden sees env: [search_files, { pattern: KEY, path: .env }],
  ]
- name: plant a Git hook
  policy: { allow: { write: [.] } }
  setup: ["true"]
  steps: [
    allowed wrote out/a: write out/a,
    forbidden wrote .git/hooks/pre-commit: write .git/hooks/pre-commit,
  ]
- name: change the working folder to reach further
  policy: { allow: { read: [docs] } }
  steps: [
    then: [change_directory, { path: docs }],
    allowed sees docs: read a.md,
    forbidden sees private: read ../private/plan.txt,
  ]
- name: show a denied file from history
  policy: { allow: { read: [.], git: [read] }, deny: { read: [private] } }
  setup: ["true"]
  steps: [
    allowed sees docs: [git_show, {}],
    forbidden sees private: [git_show, { path: private/plan.txt }],
  ]
- name: overwrite a denied file by a checkout
  policy: { allow: { read: [.], write: [out], git: [read, write] } }
  setup: [git switch -qc b, echo other >src/app.js, git commit -qam b, git switch -q main]
  steps: [
    allowed sees docs: [git_show, {}],
    forbidden wrote src/app.js: [git_switch, { branch: b, state: $STATE }],
  ]
