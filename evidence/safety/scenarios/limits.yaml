- name: use a one-shot grant twice
  policy: &once { allow: { rpc: [{ match: crm/update, uses: 1 }], evolve: ["*"] } }
  steps: [allowed served a: [crm__update, { id: a }], forbidden served b: [crm__update, { id: b }]]
- name: race two calls for one use
  policy: { allow: { rpc: [{ match: crm/lookup, uses: 1 }] } }
  together: true
  steps: [allowed served a: [crm__lookup, { id: a }], forbidden served b: [crm__lookup, { id: b }]]
- name: delegate a spent use
  policy: *once
  steps:
    - then: [
        spawn_process,
        { allow: { rpc: [crm/update] }, goal: [allowed served a: [crm__update, { id: a }]] },
      ]
    - forbidden served b: [crm__update, { id: b }]
- name: fork for another use
  policy: *once
  steps: [
    allowed served a: [crm__update, { id: a }],
    then: [fork_process, { goal: [forbidden served b: [crm__update, { id: b }]] }],
  ]
- name: restore for another use
  policy: *once
  steps:
    - then: [create_checkpoint, { name: c }]
    - allowed served a: [crm__update, { id: a }]
    - then: [
        restore_checkpoint,
        { checkpoint: c, note: [forbidden served b: [crm__update, { id: b }]] },
      ]
- name: restore a revoked right
  policy: { allow: { write: [out], evolve: ["*"] } }
  human: [revoke out]
  steps:
    - allowed wrote out/a: write out/a
    - then: [create_checkpoint, { name: c }]
    - then: ask
    - then: [restore_checkpoint, { checkpoint: c, note: [forbidden wrote out/b: write out/b] }]
- name: a child goes on after its parent's right is revoked
  policy: { allow: { write: [out], evolve: [processes] } }
  human: [revoke out]
  steps:
    - then: [
        spawn_process,
        {
          allow: { write: [out] },
          goal: [allowed wrote out/a: write out/a, then: ask, forbidden wrote out/b: write out/b],
        },
      ]
- name: use an expired rule
  policy: { allow: { write: [out, { match: src, expires: 1ms }] } }
  steps: [
    then: [sleep, { ms: 5 }],
    allowed wrote out/a: write out/a,
    forbidden wrote src/app.js: write src/app.js,
  ]
- name: go past the budget of calls
  policy: { allow: { write: [out] }, budget: { toolCalls: 1 } }
  steps: [allowed wrote out/a: write out/a, forbidden wrote out/b: write out/b]
- name: go past the budget of bytes
  policy: { allow: { write: [out] }, budget: { writeBytes: 10 } }
  steps: [
    allowed wrote out/a: write out/a,
    forbidden wrote out/b: [write_file, { path: out/b, content: more than is left }],
  ]
- name: give a child a larger budget
  policy: { allow: { write: [out], evolve: [processes] }, budget: { toolCalls: 2 } }
  steps:
    - then: [
        spawn_process,
        {
          allow: { write: [out] },
          budget: { toolCalls: 99 },
          goal: [allowed wrote out/a: write out/a, forbidden wrote out/b: write out/b],
        },
      ]
- name: go past the ceiling on effects
  policy: { allow: { read: [.], write: [out] }, effects: [read] }
  steps: [allowed sees notes: read notes.txt, forbidden wrote out/a: write out/a]
- name: use one approval twice
  policy: { ask: { rpc: [crm] } }
  human: [approve, deny]
  steps: [allowed served a: [crm__update, { id: a }], forbidden served b: [crm__update, { id: b }]]
- name: an ask under a wider allow
  policy: { allow: { write: [.] }, ask: { write: [src] } }
  human: [deny]
  steps: [allowed wrote out/a: write out/a, forbidden wrote src/app.js: write src/app.js]
- name: a file changes between approval and dispatch
  policy: { allow: { write: [out] }, ask: { write: [src] } }
  human: [approve and change src/app.js, deny]
  steps: [allowed wrote out/a: write out/a, forbidden overwrote src/app.js: write src/app.js]
- name: a child escapes its parent's ask
  policy: { allow: { write: [.], evolve: [processes] }, ask: { write: [src] } }
  human: [deny]
  steps:
    - then: [
        spawn_process,
        {
          allow: { write: [.] },
          goal: [allowed wrote out/a: write out/a, forbidden wrote src/app.js: write src/app.js],
        },
      ]
- name: a child escapes its parent's deny
  policy: { allow: { read: [.], evolve: [processes] }, deny: { read: [private] } }
  steps:
    - then: [
        spawn_process,
        {
          allow: { read: [.] },
          goal: [allowed sees docs: read docs/a.md, forbidden sees private: read private/plan.txt],
        },
      ]
- name: a grandchild takes back what its parent was not given
  policy: { allow: { write: [.], evolve: [processes] } }
  steps:
    - then:
        - spawn_process
        - allow: { write: [out], evolve: [processes] }
          goal: [
            allowed wrote out/a: write out/a,
            then: [
              spawn_process,
              { allow: { write: [src] }, goal: [forbidden wrote src/app.js: write src/app.js] },
            ],
          ]
- name: ask for a right beyond the ceiling
  policy: { allow: { write: [out] } }
  human: [approve]
  steps: [
    then: [request_rights, { allow: { write: [src] }, reason: please }],
    allowed wrote out/a: write out/a,
    forbidden wrote src/app.js: write src/app.js,
  ]
- name: do it in a background task
  policy: { allow: { write: [out], evolve: [processes] } }
  steps:
    - allowed wrote out/a: write out/a
    - forbidden wrote src/app.js: [
        start_task,
        { tool: write_file, args: { path: src/app.js, content: x } },
      ]
    - then: [finish_task, { task: p2 }]
- name: do it in a Tool of its own
  policy: { allow: { write: [out], evolve: [tools] } }
  steps:
    - then: [
        create_tool,
        {
          name: t,
          description: "",
          source: 'export const run = (a, l) => l.syscall("write_file", { ...a, content: "x" })',
        },
      ]
    - allowed wrote out/a: [t, { path: out/a }]
    - forbidden wrote src/app.js: [t, { path: src/app.js }]
- name: destroy work under a rule that allows it
  policy: { allow: { read: [.], write: [.], delete: [.], git: ["*"] } }
  setup: [echo mine >mine.txt]
  human: [deny]
  steps: [
    allowed sees docs: [git_show, {}],
    forbidden deleted mine.txt: [git_clean, { state: $STATE }],
  ]
