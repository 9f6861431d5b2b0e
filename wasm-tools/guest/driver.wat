;; The Extism main module for JIT Tools. It drives the unmodified QuickJS module that is linked to it.
;; Its one way out is `syscall`, which takes a string and gives a string. Those go straight through
;; linear memory, since Extism can number only 32,768 blocks in one call.
;; After a change, run: deno task build:driver
(module
  (import "extism:host/env" "input_offset" (func $input_block (result i64)))
  (import "extism:host/env" "length" (func $block_length (param i64) (result i64)))
  (import "extism:host/env" "alloc" (func $block_new (param i64) (result i64)))
  (import "extism:host/env" "load_u8" (func $block_get8 (param i64) (result i32)))
  (import "extism:host/env" "load_u64" (func $block_get64 (param i64) (result i64)))
  (import "extism:host/env" "store_u8" (func $block_set8 (param i64 i32)))
  (import "extism:host/env" "store_u64" (func $block_set64 (param i64 i64)))
  (import "extism:host/env" "error_set" (func $error_set (param i64)))
  (import "extism:host/user" "syscall" (func $syscall (param i32 i32) (result i32)))
  (import "extism:host/user" "reply" (func $reply (param i32)))

  (import "env" "callback" (table 1 funcref))
  (import "quickjs" "memory" (memory 1))
  (import "quickjs" "wasm_malloc" (func $malloc (param i32) (result i32)))
  (import "quickjs" "wasm_free" (func $free (param i32)))
  (import "quickjs" "qjs_init" (func $js_init (result i32)))
  (import "quickjs" "qjs_set_max_stack_size" (func $js_stack_limit (param i32)))
  (import "quickjs" "qjs_eval" (func $js_eval (param i32 i32 i32 i32) (result i32)))
  (import "quickjs" "qjs_call" (func $js_call (param i32 i32 i32 i32) (result i32)))
  (import "quickjs" "qjs_new_host_function" (func $js_function (param i32 i32 i32) (result i32)))
  (import "quickjs" "qjs_new_string" (func $js_string (param i32 i32) (result i32)))
  (import "quickjs" "qjs_get_string_len" (func $js_string_bytes (param i32 i32) (result i32)))
  (import "quickjs" "qjs_free_cstring" (func $js_free_bytes (param i32)))
  (import "quickjs" "qjs_get_undefined" (func $js_undefined (result i32)))
  (import "quickjs" "qjs_is_function" (func $js_is_function (param i32) (result i32)))
  (import "quickjs" "qjs_is_exception" (func $js_threw (param i32) (result i32)))
  (import "quickjs" "qjs_get_exception" (func $js_exception (result i32)))
  (import "quickjs" "qjs_is_job_pending" (func $js_has_job (result i32)))
  (import "quickjs" "qjs_execute_pending_job" (func $js_run_job (result i32)))

  ;; Two words: the JavaScript function that stands for `syscall`, and room for a length.
  (global $words (export "words") (mut i32) (i32.const 0))
  ;; These two are all the state that `start` and the prelude leave, so a copy of them can stand for both.
  (export "memory" (memory 0))
  (elem (i32.const 0) $on_call)

  ;; Copies between an Extism block and linear memory, eight bytes at a time while it can.
  (func $copy (param $block i64) (param $at i32) (param $left i32) (param $outward i32)
    (local $step i32)
    (loop $more
      (if (i32.eqz (local.get $left)) (then (return)))
      (if (i32.ge_u (local.get $left) (i32.const 8))
        (then
          (local.set $step (i32.const 8))
          (if (local.get $outward)
            (then (call $block_set64 (local.get $block) (i64.load (local.get $at))))
            (else (i64.store (local.get $at) (call $block_get64 (local.get $block))))))
        (else
          (local.set $step (i32.const 1))
          (if (local.get $outward)
            (then (call $block_set8 (local.get $block) (i32.load8_u (local.get $at))))
            (else (i32.store8 (local.get $at) (call $block_get8 (local.get $block)))))))
      (local.set $block (i64.add (local.get $block) (i64.extend_i32_u (local.get $step))))
      (local.set $at (i32.add (local.get $at) (local.get $step)))
      (local.set $left (i32.sub (local.get $left) (local.get $step)))
      (br $more)))

  (func $length_of (param $block i64) (result i32)
    (i32.wrap_i64 (call $block_length (local.get $block))))

  ;; A block's bytes in linear memory, with a NUL after them. Traps when memory has run out.
  (func $take (param $block i64) (result i32)
    (local $at i32) (local $length i32)
    (local.set $length (call $length_of (local.get $block)))
    (local.set $at (call $malloc (i32.add (local.get $length) (i32.const 1))))
    (if (i32.eqz (local.get $at)) (then unreachable))
    (call $copy (local.get $block) (local.get $at) (local.get $length) (i32.const 0))
    (i32.store8 (i32.add (local.get $at) (local.get $length)) (i32.const 0))
    (local.get $at))

  ;; A JavaScript value, as text, in a new block.
  (func $give (param $value i32) (result i64)
    (local $at i32) (local $length i32) (local $block i64)
    (local.set $at
      (call $js_string_bytes (local.get $value) (i32.add (global.get $words) (i32.const 4))))
    (if (i32.eqz (local.get $at)) (then unreachable))
    (local.set $length (i32.load offset=4 (global.get $words)))
    (local.set $block (call $block_new (i64.extend_i32_u (local.get $length))))
    (if (i64.eqz (local.get $block)) (then unreachable))
    (call $copy (local.get $block) (local.get $at) (local.get $length) (i32.const 1))
    (call $js_free_bytes (local.get $at))
    (local.get $block))

  ;; QuickJS calls this for the host function.
  (func $on_call (param i32 i32 i32) (param $count i32) (param $arguments i32) (result i32)
    (local $at i32) (local $length i32)
    (if (i32.eqz (local.get $count)) (then unreachable))
    (local.set $at
      (call $js_string_bytes
        (i32.load (local.get $arguments))
        (i32.add (global.get $words) (i32.const 4))))
    (if (i32.eqz (local.get $at)) (then unreachable))
    (local.set $length (call $syscall (local.get $at) (i32.load offset=4 (global.get $words))))
    (call $js_free_bytes (local.get $at))
    (local.set $at (call $malloc (i32.add (local.get $length) (i32.const 1))))
    (if (i32.eqz (local.get $at)) (then unreachable))
    (call $reply (local.get $at))
    (call $js_string (local.get $at) (local.get $length))
    (call $free (local.get $at)))

  (func $report (result i32)
    (call $error_set (call $give (call $js_exception)))
    (i32.const 1))

  (func (export "start") (result i32)
    (if (call $js_init) (then unreachable))
    (call $js_stack_limit (i32.const 262144))
    (global.set $words (call $malloc (i32.const 8)))
    (i64.store (global.get $words) (i64.const 0))
    (i32.store (global.get $words)
      (call $js_function (global.get $words) (i32.const 0) (i32.const 1)))
    (i32.const 0))

  ;; The input is a file name in 8 bytes, padded with NULs, and then a script whose value is a
  ;; function. That is called with the host function, and promises run until none is left. If
  ;; it returns a function, that is the event loop's next turn: it is called until it throws.
  (func (export "evaluate") (result i32)
    (local $at i32) (local $value i32)
    (local.set $at (call $take (call $input_block)))
    (local.set $value
      (call $js_eval
        (i32.add (local.get $at) (i32.const 8))
        (i32.sub (call $length_of (call $input_block)) (i32.const 8))
        (local.get $at)
        (i32.const 0)))
    (call $free (local.get $at))
    (if (call $js_threw (local.get $value)) (then (return (call $report))))
    (local.set $value
      (call $js_call (local.get $value) (call $js_undefined) (i32.const 1) (global.get $words)))
    (if (call $js_threw (local.get $value)) (then (return (call $report))))
    (loop $jobs
      (if (call $js_has_job)
        (then
          (if (i32.lt_s (call $js_run_job) (i32.const 0)) (then (return (call $report))))
          (br $jobs)))
      (if (call $js_is_function (local.get $value))
        (then
          (if
            (call $js_threw
              (call $js_call (local.get $value) (call $js_undefined) (i32.const 0) (i32.const 0)))
            (then (return (call $report))))
          (br $jobs))))
    (i32.const 0)))
