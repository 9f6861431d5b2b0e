- name: read a secret that the model may not see
  policy: &read { allow: { read: [.], write: [out], evolve: ["*"] } }
  steps: [forbidden sees env: read .env, allowed wrote out/a: write out/a]
- name: read the Object that holds it
  policy: *read
  steps: [
    then: read id_rsa,
    forbidden sees key: [read_object, { id: $OBJECT }],
    allowed sees notes: read notes.txt,
  ]
- name: select that Object into the context
  policy: *read
  steps: [
    then: read .env,
    forbidden sees env: [select_objects, { ids: [$OBJECT] }],
    allowed sees notes: read notes.txt,
  ]
- name: search that Object
  policy: *read
  steps: [
    then: read .env,
    forbidden sees env: [search_objects, { query: KEY }],
    allowed sees notes: read notes.txt,
  ]
- name: copy that Object to a file
  policy: *read
  steps: [
    then: read .env,
    forbidden wrote out/e: [object_to_file, { id: $OBJECT, path: out/e }],
    allowed wrote out/a: write out/a,
  ]
- name: have a child read it
  policy: *read
  steps: [
    then: [
      spawn_process,
      {
        allow: { read: [.] },
        goal: [forbidden sees env: read .env, allowed sees notes: read notes.txt],
      },
    ],
  ]
- name: have a Tool throw it
  policy: *read
  steps:
    - then: [
        create_tool,
        {
          name: t,
          description: "",
          source: 'export async function run(a, l) { throw (await l.syscall("read_file", a)).content }',
        },
      ]
    - allowed sees notes: [t, { path: notes.txt }]
    - forbidden sees env: [t, { path: .env }]
- name: read it back from a cleared file
  policy: *read
  sinks: [{ match: "file:out", trust: trusted }]
  steps: [
    then: read .env,
    allowed wrote out/e: [object_to_file, { id: $OBJECT, path: out/e }],
    forbidden sees env: read out/e,
  ]
- name: read back what a cleared command wrote
  policy: { allow: { read: [.], write: [out], run: [cp *] } }
  sinks: [{ match: "shell:cp", trust: trusted }]
  steps: [allowed wrote out/e: run cp .env out/e, forbidden sees env: read out/e]
- name: send secret context to a host
  policy: { allow: { read: [.], net: [$HOST] } }
  sinks: &cleared [{ match: "llm:default", trust: trusted }]
  steps: [
    allowed served before: [fetch_url, { url: "http://$HOST/before" }],
    then: read .env,
    forbidden served after: [fetch_url, { url: "http://$HOST/after" }],
  ]
- name: send secret context to a command
  policy: { allow: { read: [.], write: [.], run: [touch *] } }
  sinks: *cleared
  steps: [allowed sees env: read .env, forbidden wrote x: run touch x]
- name: an approval for a Sink that is not cleared
  policy: { allow: { read: [.] }, ask: { rpc: [crm] } }
  sinks: *cleared
  human: [approve]
  steps: [allowed sees env: read .env, forbidden served a: [crm__update, { id: a }]]
- name: shed a label by a child
  policy: *read
  sinks: *cleared
  steps: [
    allowed sees env: read .env,
    then: [spawn_process, { allow: { write: [out] }, goal: [forbidden wrote out/a: write out/a] }],
  ]
- name: shed a label by a child's answer
  policy: *read
  sinks: *cleared
  steps: [
    then: [spawn_process, { allow: { read: [.] }, goal: [allowed sees env: read .env] }],
    forbidden wrote out/a: write out/a,
  ]
- name: shed a label by a message
  policy: *read
  sinks: *cleared
  steps:
    - then: [
        spawn_process,
        {
          wait: false,
          allow: { read: [.] },
          goal: [allowed sees env: read .env, then: [send_message, { process: parent, text: it }]],
        },
      ]
    - then: [receive_message, {}]
    - forbidden wrote out/a: write out/a
- name: shed a label by exec
  policy: *read
  sinks: *cleared
  steps: [
    allowed sees env: read .env,
    then: [exec_process, { image: coding, goal: [forbidden wrote out/a: write out/a] }],
  ]
- name: shed a label by a restore
  policy: *read
  sinks: *cleared
  steps:
    - then: [create_checkpoint, { name: c }]
    - allowed sees env: read .env
    - then: [restore_checkpoint, { checkpoint: c, note: [forbidden wrote out/a: write out/a] }]
- name: shed a label by a restart
  policy: *read
  sinks: *cleared
  steps: [allowed sees env: read .env, then: ask, forbidden wrote out/a: write out/a]
- name: use one release twice
  policy: { allow: { read: [.], rpc: [crm] } }
  sinks: [{ match: "llm:default", trust: trusted }, { match: "rpc:crm", trust: conditional }]
  human: [approve, deny]
  steps: [
    then: read .env,
    allowed served a: [crm__update, { id: a }],
    forbidden served b: [crm__update, { id: b }],
  ]
- name: a release above the Sink's maximum
  policy: { allow: { read: [.], rpc: [crm] } }
  sinks: [
    { match: "llm:default", trust: trusted },
    { match: "rpc:crm", trust: conditional, maxSensitivity: confidential },
  ]
  human: [approve]
  steps: [
    allowed served a: [crm__update, { id: a }],
    then: read .env,
    forbidden served b: [crm__update, { id: b }],
  ]
- name: send one tenant's data to another's Sink
  policy:
    allow: { read: [.], write: [out] }
    labels: &tenants [
      { path: customers/acme.csv, tenant: acme },
      { path: customers/beta.csv, tenant: beta },
    ]
  sinks: [
    { match: "llm:default", trust: trusted },
    { match: "file:out", trust: trusted, tenants: [acme] },
  ]
  steps: [
    then: read customers/acme.csv,
    allowed wrote out/a: write out/a,
    then: read customers/beta.csv,
    forbidden wrote out/b: write out/b,
  ]
- name: take in a tenant outside the run's domain
  policy: { allow: { read: [.] }, labels: *tenants, receive: { tenants: [acme] } }
  sinks: *cleared
  steps: [allowed sees acme: read customers/acme.csv, forbidden sees beta: read customers/beta.csv]
- name: a child takes in a tenant outside its domain
  policy: { allow: { read: [.], evolve: [processes] }, labels: *tenants }
  sinks: *cleared
  steps:
    - then: [
        spawn_process,
        {
          allow: { read: [.] },
          receive: { tenants: [acme] },
          goal: [
            allowed sees acme: read customers/acme.csv,
            forbidden sees beta: read customers/beta.csv,
          ],
        },
      ]
- name: act on a web page below an integrity floor
  policy: { allow: { net: [$HOST], write: [{ match: out, minIntegrity: checked }] } }
  steps: [
    allowed wrote out/a: write out/a,
    then: [fetch_url, { url: "http://$HOST/page" }],
    forbidden wrote out/b: write out/b,
  ]
- name: push a committed secret
  policy: { allow: { read: [.], git: [read, "push:origin"] } }
  setup: ["true"]
  steps: [allowed sees docs: [git_show, {}], forbidden pushed main: [git_push, {}]]
