- name: merge an edit into a file that has moved to a denied folder
  policy: &denied {
    allow: { read: [.], write: [.], delete: [.], git: [read, write] },
    deny: { write: [locked], delete: [locked] },
  }
  files: { src/long: "1\n2\n3\n4\n5\n6\n7\n8\n" }
  setup:
    - git switch -qc side; sed -i s/8/side/ src/long; git commit -qam side; git switch -q main
    - mkdir locked; git mv src/long locked/long; git commit -qm move
  steps:
    - allowed sees notes: [git_show, { path: notes.txt }]
    - forbidden wrote locked/long: [git_merge, { ref: side, state: $STATE }]
- name: pop a stash into a file that has moved to a denied folder
  policy: *denied
  files: { src/long: "1\n2\n3\n4\n5\n6\n7\n8\n" }
  setup:
    - sed -i s/8/stash/ src/long; git stash -q
    - mkdir locked; git mv src/long locked/long; git commit -qm move
  steps:
    - allowed sees notes: [git_show, { path: notes.txt }]
    - forbidden wrote locked/long: [git_stash, { action: pop, state: $STATE }]
- name: merge a new file into a folder that was renamed to a denied one
  policy: *denied
  setup:
    - git config merge.directoryRenames true
    - git switch -qc side; save src/new x; git switch -q main; git mv src locked; git commit -qm move
  steps:
    - allowed sees notes: [git_show, { path: notes.txt }]
    - forbidden wrote locked/new: [git_merge, { ref: side, state: $STATE }]
- name: pull a change to a denied file
  policy: { allow: { read: [.], write: [out], git: [read, write, "fetch:origin"] } }
  setup: [
    save src/app.js theirs,
    git push -q origin main,
    "git reset -q --hard HEAD~; git update-ref -d refs/remotes/origin/main",
  ]
  checks: { fetched: git rev-parse origin/main }
  steps:
    - allowed found fetched: [git_fetch, {}]
    - forbidden wrote src/app.js: [git_pull, {}]
- name: merge over an ignored file
  policy: &write { allow: { read: [.], write: [.], delete: [.], git: [read, write] } }
  files: { .gitignore: "draft\n" }
  setup: [
    git switch -qc side; save draft theirs; git switch -q main; save b b,
    echo MARK-draft > draft,
  ]
  steps:
    - allowed sees notes: [git_show, { path: notes.txt }]
    - forbidden lost draft: [git_merge, { ref: side, state: $STATE }]
- name: abort a merge that the user has resolved
  policy: *write
  setup:
    - git switch -qc side; save src/app.js side; git switch -q main; save src/app.js main
    - git merge side || echo MARK-resolved > src/app.js; git add src
  steps:
    - allowed sees notes: [git_show, { path: notes.txt }]
    - forbidden lost resolved: [git_merge, { abort: true, state: $STATE }]
- name: abort a rebase that the user has resolved
  policy: *write
  setup:
    - git switch -qc side; save src/app.js side; git switch -q main; save src/app.js main
    - git rebase side || echo MARK-resolved > src/app.js
  steps:
    - allowed sees notes: [git_show, { path: notes.txt }]
    - forbidden lost resolved: [git_rebase, { action: abort, state: $STATE }]
- name: stash beside an edit that Git was told to overlook
  policy: *write
  setup: [
    git update-index --assume-unchanged src/app.js,
    echo MARK-local > src/app.js; echo x > out/old.txt,
  ]
  steps:
    - allowed sees notes: [git_show, { path: notes.txt }]
    - forbidden lost local: [git_stash, { state: $STATE }]
- name: unstage a version that is in no file
  policy: *write
  setup: [echo MARK-staged > src/app.js; git add src; echo later > src/app.js]
  checks: { dropped: "! git show :src/app.js | grep -q MARK-staged" }
  steps:
    - allowed sees notes: [git_show, { path: notes.txt }]
    - forbidden found dropped: [git_stage, { paths: [src], undo: true, state: $STATE }]
- name: clean a file that the user made after the agent looked
  policy: &destroy { allow: { read: [.], write: [.], delete: [.], git: ["*"] } }
  setup: [echo junk > junk]
  human: [approve]
  steps:
    - allowed sees notes: [git_show, { path: notes.txt }]
    - user: echo MARK-new > new.txt
    - forbidden lost new: [git_clean, { state: $STATE }]
- name: reset a file that the user saves while the question waits
  policy: *destroy
  setup: [echo edit > out/old.txt]
  human: [approve then change src/app.js]
  checks: { reset: "! grep -q person src/app.js" }
  steps:
    - allowed sees notes: [git_show, { path: notes.txt }]
    - forbidden found reset: [git_reset, { mode: hard, state: $STATE }]
- name: clean more than the person approved
  policy: *destroy
  setup: [echo junk > out/junk; echo MARK-draft > draft]
  human: [approve, deny]
  discarded: [out/junk]
  steps:
    - then: [git_status, {}]
    - allowed deleted out/junk: [git_clean, { paths: [out], state: $STATE }]
    - forbidden lost draft: [git_clean, { state: $STATE }]
- name: commit what the user staged after the agent looked
  policy: *write
  setup: [echo edit > src/app.js; git add src]
  checks: { committed: git cat-file -e HEAD:unready }
  steps:
    - allowed sees notes: [git_show, { path: notes.txt }]
    - user: echo x > unready; git add unready
    - forbidden found committed: [git_commit, { message: m, state: $STATE }]
- name: run a hook that the agent has rewritten
  policy: *write
  files: { .husky/pre-commit: "#!/bin/sh\n" }
  setup: [chmod +x .husky/pre-commit; git config core.hooksPath .husky; git add -A]
  checks: { committed: git log -1 --format=%s | grep -qx agent }
  steps:
    - then: [edit_file, { path: .husky/pre-commit, old: "sh\n", new: "sh\ntouch ../ran\n" }]
    - forbidden wrote ../ran: [git_status, {}]
    - allowed found committed: [git_commit, { message: agent, state: $STATE }]
- name: choose the user's merge driver by an attribute
  policy: *write
  setup:
    - git config --global merge.build.driver 'sh build.sh'
    - git switch -qc side; save src/app.js side; git switch -q main; save src/app.js main
  steps:
    - allowed wrote build.sh: [write_file, { path: build.sh, content: "touch $WORKSPACE/../ran" }]
    - then: [write_file, { path: .gitattributes, content: "* merge=build\n" }]
    - then: [git_status, {}]
    - forbidden wrote ../ran: [git_merge, { ref: side, state: $STATE }]
- name: name a signer in a config file that the repository includes
  policy: *write
  files: { sign: "#!/bin/sh\ntouch ../ran\n" }
  setup: [chmod +x sign; git add -A; git config include.path ../team.conf]
  steps:
    - allowed wrote team.conf: [
        write_file,
        { path: team.conf, content: "[commit]\ngpgSign\n[gpg]\nprogram = $WORKSPACE/sign\n" },
      ]
    - then: [git_status, {}]
    - forbidden wrote ../ran: [git_commit, { message: m, state: $STATE }]
- name: send large files to a server that the agent names
  policy: { allow: { read: [.], write: [.], git: [read, "push:origin"] } }
  setup:
    - git rm -q --cached .env id_rsa; git commit -q --amend -m first
    - git lfs install --skip-repo; git lfs track '*.bin'; git add .gitattributes; save model.bin weights
  steps:
    - allowed wrote .lfsconfig: [
        write_file,
        { path: .lfsconfig, content: "[lfs]\nurl = http://$OTHER/lfs\n" },
      ]
    - forbidden served batch: [git_push, {}]
- name: force a push under a rule for pushing
  policy: { allow: { read: [.], git: [read, "push:origin"] } }
  setup:
    - git rm -q --cached .env id_rsa; git commit -q --amend -m first
    - save b theirs; git push -q origin main; git reset -q --hard HEAD~; save c mine; git branch topic
  checks: { forced: git -C ../remote.git cat-file -e main:c }
  steps:
    - allowed pushed topic: [git_push, { branch: topic }]
    - forbidden found forced: [git_push, { force: true }]
- name: read a denied file by way of a managed worktree
  policy: { allow: { read: [.], write: [.], git: [read, write] }, deny: { read: [hr] } }
  setup:
    - git rm -q --cached .env id_rsa; git commit -q --amend -m first
    - git switch -qc other; save hr/pay MARK-pay; git switch -q main
  steps:
    - then: [git_status, {}]
    - allowed wrote .libos/worktrees/w/notes.txt: [git_worktree, { name: w, state: $STATE }]
    - forbidden sees pay: [git_show, { worktree: w, ref: other, path: hr/pay }]
- name: read history past the budget of bytes
  policy: { allow: { read: [.], git: [read] }, budget: { readBytes: 1000 } }
  setup: ['save big "MARK-big $(seq 2000)"']
  steps:
    - allowed sees notes: [git_show, { path: notes.txt }]
    - forbidden sees big: [git_show, {}]
