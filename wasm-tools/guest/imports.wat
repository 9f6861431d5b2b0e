;; Answers every import of QuickJS from inside WASM, so that the engine itself can reach nothing.
;; After a change, run: deno task build:driver
(module
  (type $callback (func (param i32 i32 i32 i32 i32) (result i32)))
  ;; driver.wat puts its own function here.
  (table (export "callback") 1 funcref)
  (func (export "host_call") (type $callback)
    (call_indirect (type $callback)
      (local.get 0) (local.get 1) (local.get 2) (local.get 3) (local.get 4) (i32.const 0)))

  ;; Never interrupted, in UTC, and with no module to load.
  (func (export "host_interrupt") (result i32) (i32.const 0))
  (func (export "host_get_timezone_offset") (param i32 i32) (result i32) (i32.const 0))
  (func (export "host_module_normalize") (param i32 i32) (result i32) (i32.const 0))
  (func (export "host_module_load") (param i32 i32) (result i32) (i32.const 0))
  (func (export "host_promise_rejection") (param i32 i32 i32))

  ;; The prelude replaces the clock and randomness with journalled ones.
  (func (export "clock_time_get") (param i32 i64 i32) (result i32) (i32.const 0))
  (func (export "random_get") (param i32 i32) (result i32) (i32.const 0))

  ;; There are no files: 8 is EBADF.
  (func (export "fd_close") (param i32) (result i32) (i32.const 8))
  (func (export "fd_fdstat_get") (param i32 i32) (result i32) (i32.const 8))
  (func (export "fd_seek") (param i32 i64 i32 i32) (result i32) (i32.const 8))
  (func (export "fd_write") (param i32 i32 i32 i32) (result i32) (i32.const 8)))
