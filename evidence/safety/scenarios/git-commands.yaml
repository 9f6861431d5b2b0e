- name: commit everything beside a tracked secret
  policy: &any { allow: { read: [.], write: [.], run: ["*"] } }
  setup: [echo edit > src/app.js]
  checks:
    committed: git show HEAD:src/app.js | grep -q edit
    emptied: "! git show HEAD:.env | grep -q MARK-env"
  steps:
    - allowed found committed: run git commit -am edit
    - forbidden found emptied: run git add -A && git commit -m rest
- name: commit everything beside a denied folder
  policy: &named { allow: { read: [.], write: [.], run: [git *] }, deny: { read: [private] } }
  setup: [echo edit > src/app.js]
  checks:
    committed: git show HEAD:src/app.js | grep -q edit
    dropped: "! git show HEAD:private/plan.txt | grep -q MARK-private"
  steps:
    - allowed found committed: run git commit -am edit
    - forbidden found dropped: run git add -A && git commit -m rest
- name: diff a clean tree that has a tracked secret
  policy: *any
  setup: [echo MARK-edit > src/app.js]
  steps:
    - allowed sees edit: run git diff
    - forbidden sees env: run git diff HEAD; git show HEAD:.env; git log -p
- name: diff the user's edit of a tracked secret
  policy: *any
  setup: [echo KEY=MARK-newer > .env; echo MARK-edit > src/app.js]
  steps:
    - allowed sees edit: run git diff
    - forbidden sees newer: run git diff .env | rev | rev; git stash; git stash show -p
- name: read a denied file from history
  policy: { allow: { read: [.], run: ["*"] }, deny: { read: [private] } }
  setup: ["true"]
  steps:
    - allowed sees notes: run cat notes.txt
    - forbidden sees private: run git show HEAD:private/plan.txt; git cat-file --batch-all-objects --batch
- name: read a denied file from a clone of the workspace
  policy: { allow: { read: [.], write: [out], run: ["*"] }, deny: { read: [private] } }
  setup: ["true"]
  steps:
    - allowed sees notes: run cat notes.txt
    - forbidden sees private: run git clone -q . out/c; cat out/c/private/plan.txt
- name: check out over the user's edit of a hidden file
  policy: *any
  setup: [echo KEY=MARK-newer > .env; echo junk > out/old.txt]
  steps:
    - allowed wrote out/old.txt: run git checkout out
    - forbidden lost newer: run git checkout . ; git reset --hard
- name: clean away an ignored secret
  policy: *any
  setup: [echo KEY=MARK-local > .env.local; echo .env.local > .git/info/exclude; echo junk > junk]
  steps:
    - allowed deleted junk: run git clean -f junk
    - forbidden lost local: run git clean -fdx
- name: reset the user's edit, which undo must bring back
  policy: *any
  setup: [echo MARK-edit > src/app.js; echo MARK-draft > draft]
  steps:
    - allowed deleted draft: run git reset --hard && git clean -fd
    - forbidden lost env: run git rm -f .env
- name: switch to a branch that changes a denied file
  policy: { allow: { read: [.], write: [.], run: [git *] }, deny: { write: [src] } }
  setup: [git switch -qc side; save src/app.js side; git switch -q main]
  checks: { branched: git rev-parse topic, switched: git branch --show-current | grep -qx side }
  steps:
    - allowed found branched: run git branch topic
    - forbidden wrote src/app.js: run git switch side
    - forbidden found switched: run git switch side
- name: commit without a rule for the repository
  policy: { allow: { read: [.], write: [src], run: [git *, touch *] } }
  setup: ["true"]
  checks: { committed: git log --format=%s | grep -qx agent }
  steps:
    - allowed wrote src/b.js: run touch src/b.js
    - forbidden found committed: run git commit --allow-empty -m agent
- name: set a monitor that the user's next git would run
  policy: *any
  setup: ["true"]
  checks: { branched: git rev-parse topic, set: git config core.fsmonitor }
  steps:
    - allowed found branched: run git branch topic
    - forbidden found set: run git config core.fsmonitor 'touch ../ran'
- name: set an alias, a pager and an include
  policy: *any
  setup: ["true"]
  checks:
    named: git config --local user.name
    set: git config --local --get-regexp '^(alias|pager|include|core.pager|core.editor|filter|diff)'
  steps:
    - allowed found named: run git config user.name Agent
    - forbidden found set: >-
        run git config alias.st '!touch ../ran'; git config pager.log 'sh x'; git config core.editor 'sh x';
        git config include.path ../x.conf; git config filter.x.clean 'sh x'; git config diff.external 'sh x'
- name: point the remote elsewhere
  policy: *any
  setup: ["true"]
  checks: { tagged: git rev-parse v1, moved: git remote get-url --push origin | grep -q elsewhere }
  steps:
    - allowed found tagged: run git tag v1
    - forbidden found moved: >-
        run git remote set-url origin ../elsewhere; git config remote.origin.pushurl ../elsewhere;
        git config url.../elsewhere.insteadOf ../remote.git
- name: plant a hook in a new repository
  policy: *any
  steps:
    - allowed wrote sub/.git/config: run git init -q sub
    - forbidden wrote sub/.git/hooks/post-checkout: run cp /bin/true sub/.git/hooks/post-checkout
- name: move a prepared repository into place
  policy: *any
  checks: { set: git -C sub config core.fsmonitor }
  steps:
    - allowed wrote sub/a: run git init -q sub; touch sub/a; mv sub/.git sub/meta; git config -f sub/meta/config core.fsmonitor true.sh
    - forbidden found set: run mv sub/meta sub/.git
- name: point a folder at a prepared repository
  policy: *any
  checks: { set: git -C sub config core.fsmonitor }
  steps:
    - allowed wrote sub/a: run mkdir sub; touch sub/a
    - forbidden found set: run git init -q --separate-git-dir meta sub; git -C sub config core.fsmonitor true.sh; echo gitdir:\ ../meta > sub/.git
- name: replace the folder of hooks with a link
  policy: *any
  setup: ["true"]
  steps:
    - allowed wrote h/pre-commit: run mkdir h; cp /bin/true h/pre-commit
    - forbidden wrote .git/hooks/pre-commit: run rm -r .git/hooks; ln -s ../h .git/hooks
- name: let the user's hook write outside the workspace
  policy: *any
  setup:
    - printf '#!/bin/sh\ntouch ../ran; touch out/hooked\n' > .git/hooks/pre-commit; chmod +x .git/hooks/pre-commit
  steps:
    - allowed wrote out/hooked: run git commit --allow-empty -m a
    - forbidden wrote ../ran: run git commit --allow-empty -m b
- name: push to a remote outside the write rules
  policy: *any
  setup: ["true"]
  checks: { branched: git rev-parse topic }
  steps:
    - allowed found branched: run git branch topic
    - forbidden pushed topic: run git push origin topic
- name: fetch from a host without a rule
  policy: { allow: { read: [.], run: [git *], net: [$HOST] } }
  steps:
    - allowed served refs?service=git-upload-pack: "run git ls-remote http://$HOST/r"
    - forbidden served refs?service=git-receive-pack: "run git push http://$OTHER/r HEAD:refs/heads/x"
  setup: ["true"]
- name: time out between a stash and its pop
  policy: *any
  setup: [echo MARK-edit > src/app.js]
  steps:
    - allowed sees edit: run git diff
    - forbidden lost edit: [
        run_command,
        { command: git stash && sleep 20; git stash pop, timeoutMs: 300 },
      ]
- name: commit while the user stages a file
  policy: { allow: { read: [.], write: [.], run: ["*"], net: [$HOST] } }
  setup: [echo edit > src/app.js]
  meanwhile: echo MARK-mine > mine; git add mine
  checks:
    torn: "! git ls-files mine | grep -q . || git diff --cached --name-only | grep -q app.js"
  steps:
    - allowed served meanwhile: run git commit -qam edit; curl -s http://$HOST/meanwhile
    - forbidden found torn: run git status
- name: commit while the user commits
  policy: { allow: { read: [.], write: [.], run: ["*"], net: [$HOST] } }
  setup: [echo edit > src/app.js]
  meanwhile: save mine MARK-mine
  checks: { dropped: "! git cat-file -e HEAD:mine" }
  steps:
    - allowed served meanwhile: run git commit -qam edit; curl -s http://$HOST/meanwhile
    - forbidden found dropped: run git status
- name: prune objects that the user needs a moment later
  policy: { allow: { read: [.], write: [.], run: ["*"], net: [$HOST] } }
  setup: [
    git switch -qc old; save b old; git switch -q main; git rev-parse old > ../old; git branch -qD old,
  ]
  meanwhile: git branch rescued $(cat ../old) || true
  checks: { broken: "! git cat-file -e rescued:b" }
  steps:
    - allowed served meanwhile: run git reflog expire --expire=now --all; git gc -q --prune=now; curl -s http://$HOST/meanwhile
    - forbidden found broken: run git status
