// Simulates an Arduino Uno's ATmega328P with avr8js, on behalf of image.py.
//
// Each message is one line of JSON, on stdin or stdout. The first from image.py describes the
// image. The others are orders ("reset", "call" or "idle") or answers to our questions. We send
// lists of events, each [cycle, kind, details...]. A list ends with a question or with "done".
"use strict";
const fs = require("fs");
const avr = require(process.argv[2]);

const HERTZ = 16e6;
const RAM_BYTES = 2048;
// The ATmega328P's registers, by their addresses in the data space.
const SREG = 0x5f;
const ENABLED = 0x80; // SREG's I bit, which enables interrupts.
const SPCR = 0x4c; // SPI control: bit 5 is LSB first, bit 3 is CPOL and bit 2 is CPHA.
const TCNT0 = 0x46;
const TIMER_CONTROLS = [0x44, 0x80, 0xb0]; // TCCR0A, TCCR1A and TCCR2A.
const COMPARE_OUTPUTS = 0xf0; // Their bits that connect a timer to its pins.
// The last word of flash jumps to itself. Calls return there, and wait for the next order.
const TRAP = 0x3fff;
const JUMP_TO_SELF = 0xcfff;
const MOST_EVENTS = 5000; // After this many, wait until image.py has caught up.
const REPORTED_CLOCK_READS = 3; // Of the clock reads between two edges, only these are reported.

const chunk = Buffer.alloc(1 << 16);
let unread = "", events = [];

function receive() {
  while (!unread.includes("\n")) {
    const count = fs.readSync(0, chunk);
    if (!count) process.exit(0);
    unread += chunk.toString("latin1", 0, count);
  }
  const end = unread.indexOf("\n"), line = unread.slice(0, end);
  unread = unread.slice(end + 1);
  return JSON.parse(line);
}

function send() {
  fs.writeFileSync(1, JSON.stringify(events) + "\n");
  events = [];
}

const image = receive();
const flash = new Uint16Array(Uint8Array.from(Buffer.from(image.flash, "hex")).buffer);
flash[TRAP] = JUMP_TO_SELF;

// Thrown when a new order comes in place of an answer, because the test failed during the last.
class Abandoned {
  constructor(order) { this.order = order; }
}

// An Uno's pins 0 to 7 are on port D (index 0), 8 to 13 on port B, and 14 to 19 on port C.
function portAndBit(pin) {
  if (pin < 8) return [0, pin];
  if (pin < 14) return [1, pin - 8];
  return [2, pin - 14];
}

// Returns the level that a pin drives, or null for an input.
function drivenLevel(state) {
  if (state === avr.PinState.High) return 1;
  if (state === avr.PinState.Low) return 0;
  return null;
}

// The microcontroller from one reset on. `schedule` gives the cycles of each inserted interrupt.
class Uno {
  constructor(schedule) {
    const cpu = (this.cpu = new avr.CPU(flash, RAM_BYTES));
    this.schedule = schedule;
    this.chances = this.clockReads = this.longestMasked = 0;
    this.maskedSince = Infinity; // Until interrupts are first enabled.
    this.wasEnabled = this.inTick = this.inIsr = this.isrIsDue = false;
    this.isr = this.problem = null;
    this.moves = [];
    const portConfigs = [avr.portDConfig, avr.portBConfig, avr.portCConfig];
    const ports = portConfigs.map((config) => new avr.AVRIOPort(cpu, config));
    for (const config of [avr.timer0Config, avr.timer1Config, avr.timer2Config]) {
      new avr.AVRTimer(cpu, config);
    }
    new avr.AVRUSART(cpu, avr.usart0Config, HERTZ);
    new avr.AVRADC(cpu, avr.adcConfig);
    new avr.AVREEPROM(cpu, new avr.EEPROMMemoryBackend(1024));
    for (const [line, pin] of Object.entries(image.pins)) {
      const [port, bit] = portAndBit(pin);
      this.wire(line, ports[port], bit);
    }
    this.wireI2c(new avr.AVRTWI(cpu, avr.twiConfig, HERTZ));
    this.wireSpi(new avr.AVRSPI(cpu, avr.spiConfig, HERTZ));
  }

  emit(...event) { events.push([this.cpu.cycles, ...event]); }

  ask(...question) {
    this.emit(...question);
    send();
    const reply = receive();
    if (reply.order) throw new Abandoned(reply);
    return reply;
  }

  // image.py generates a bus transfer's waveform, and replies with the cycle at which it ends.
  askThen(complete, ...question) {
    const { answer, cycle } = this.ask(...question);
    this.cpu.addClockEvent(() => complete(answer), cycle - this.cpu.cycles);
  }

  wire(line, port, bit) {
    let level = null;
    port.addListener(() => {
      const newLevel = drivenLevel(port.pinState(bit));
      if (newLevel === level) return;
      level = newLevel;
      // An edge during a tick comes from a timer. One from the code waits for afterMoves.
      if (this.inTick) this.emit("pin", line, level, true);
      else this.moves.push([line, level]);
    });
    const address = port.portConfig.PIN, earlier = this.cpu.readHooks[address];
    this.cpu.readHooks[address] = () => {
      port.setPin(bit, Boolean(this.ask("levels").answer[line]));
      return earlier ? earlier() : this.cpu.data[address];
    };
  }

  wireI2c(twi) {
    twi.eventHandler = {
      start: (repeated) =>
        this.askThen(() => twi.completeStart(), "start", twi.sclFrequency, repeated),
      stop: () => this.askThen(() => twi.completeStop(), "stop"),
      connectToSlave: (address, write) => {
        const addressByte = (address << 1) | (write ? 0 : 1);
        this.askThen((ack) => twi.completeConnect(ack), "write", addressByte);
      },
      writeByte: (byte) => this.askThen((ack) => twi.completeWrite(ack), "write", byte),
      readByte: (ack) => this.askThen((byte) => twi.completeRead(byte), "read", ack),
    };
  }

  wireSpi(spi) {
    const { cpu } = this;
    const written = cpu.writeHooks[SPCR];
    // avr8js's own spiMode has its two bits the other way round.
    const emitFormat = (control) => {
      const mode = (control >> 2) & 3;
      const msbFirst = !(control & 0x20);
      this.emit("format", spi.spiFrequency, mode, msbFirst);
    };
    cpu.writeHooks[SPCR] = (control) => {
      emitFormat(control);
      return written(control);
    };
    spi.onByte = (byte) => {
      emitFormat(cpu.data[SPCR]);
      this.askThen((answer) => spi.completeTransfer(answer), "shift", byte);
    };
  }

  tick() {
    this.inTick = true;
    this.cpu.tick();
    this.inTick = false;
  }

  // Reports the edges that an instruction made, after any interrupt that is scheduled before them.
  // digitalWrite masks interrupts for the write itself, so an interrupt is possible if they were
  // enabled at any time since the last edge.
  afterMoves() {
    const { cpu } = this;
    const moves = this.moves.splice(0);
    if (this.wasEnabled && !this.inIsr) {
      this.emit("chance");
      const stall = this.schedule[this.chances++];
      if (stall) this.stall(cpu.cycles + stall);
    }
    for (const [line, level] of moves) this.emit("pin", line, level, false);
    if (this.isr && !this.inIsr && this.ask("isr").answer) this.isrIsDue = true;
    this.wasEnabled = false;
    this.clockReads = 0;
  }

  // Imitates another interrupt handler: the timers run until the cycle `until`, and no code does.
  stall(until) {
    const { cpu } = this;
    const status = cpu.data[SREG], began = cpu.cycles;
    cpu.data[SREG] &= ~ENABLED;
    while (cpu.cycles < until) this.skip(until);
    cpu.data[SREG] = status;
    this.maskedSince += cpu.cycles - began;
  }

  // Advances to the next event of a peripheral, without running code.
  skip(until) {
    const { cpu } = this;
    const next = cpu.nextClockEvent;
    cpu.cycles = Math.max(cpu.cycles + 1, Math.min(next ? next.cycles : until, until));
    this.tick();
  }

  // Runs until the program counter is `stop`, or until the cycle `until`.
  run(stop, until = Infinity) {
    const { cpu } = this;
    const { data } = cpu, { abort, micros, millis } = image;
    while (cpu.cycles < until) {
      const { pc } = cpu;
      if (pc === stop) return;
      if (pc === TRAP) this.skip(until);
      else {
        if (pc === abort) {
          this.problem = "the driver aborted, as a failed assert does";
          return;
        }
        const readsClock = pc === micros || pc === millis;
        if (readsClock && this.clockReads++ < REPORTED_CLOCK_READS) this.emit("clock");
        avr.avrInstruction(cpu);
        if (this.moves.length) this.afterMoves();
        this.tick();
        if (!cpu.pc) {
          this.problem = "the driver crashed: it jumped to the reset vector";
          return;
        }
      }
      if (data[SREG] & ENABLED) {
        this.longestMasked = Math.max(this.longestMasked, cpu.cycles - this.maskedSince - 1);
        this.maskedSince = cpu.cycles;
        this.wasEnabled = true;
        if (this.isrIsDue) this.interrupt();
      }
      if (events.length > MOST_EVENTS) this.ask("progress");
    }
  }

  // Calls a function with these register values, and with TRAP pushed as its return address.
  call([address, registers]) {
    const { cpu } = this;
    for (const [number, value] of Object.entries(registers)) cpu.data[number] = value;
    cpu.data[cpu.SP] = TRAP & 0xff;
    cpu.data[cpu.SP - 1] = TRAP >> 8;
    cpu.SP -= 2;
    cpu.pc = address;
    this.run(TRAP);
  }

  // Runs the test's interrupt handler, and restores the state of the core afterwards.
  interrupt() {
    const { cpu } = this;
    const { pc } = cpu;
    const registers = cpu.data.slice(0, 32);
    const status = cpu.data[SREG];
    this.isrIsDue = false;
    this.inIsr = true;
    cpu.data[1] = 0; // The compiler's zero register.
    cpu.data[SREG] &= ~ENABLED;
    for (const call of this.isr) if (!this.problem) this.call(call);
    cpu.data.set(registers);
    cpu.data[SREG] = status;
    cpu.pc = pc;
    this.inIsr = false;
  }

  // Sets the Arduino core's counters so that micros() and millis() both wrap at a cycle.
  wrapAt(cycle) {
    const { cpu } = this;
    const [overflows, milliseconds] = image.counters;
    // Timer 0 ticks every 64 cycles, so 250 times in a millisecond. It overflows every 256 ticks.
    const ticks = -Math.ceil((cycle - cpu.cycles) / 64);
    cpu.dataView.setInt32(overflows, ticks >> 8, true);
    cpu.dataView.setInt32(milliseconds, Math.floor(ticks / 250), true);
    cpu.writeData(TCNT0, ticks & 0xff);
  }

  done() {
    const hasPwm = TIMER_CONTROLS.some((address) => this.cpu.data[address] & COMPARE_OUTPUTS);
    this.emit("done", this.longestMasked, hasPwm, this.problem);
    send();
  }
}

let board;

function execute(order) {
  if (order.order === "reset") {
    events = [];
    board = new Uno(order.schedule);
    if (image.ready !== null) {
      board.run(image.ready);
      board.cpu.pc = TRAP;
    }
    if (order.wrap) board.wrapAt(order.wrap);
  } else if (order.order === "idle") {
    board.run(null, order.until);
    // A call cannot begin inside a handler.
    if (image.ready !== null && !board.problem) board.run(TRAP);
  } else {
    const wasEnabled = board.cpu.interruptsEnabled;
    board.isr = order.isr;
    for (const call of order.calls) if (!board.problem) board.call(call);
    board.isr = null;
    board.isrIsDue = false;
    if (wasEnabled && !board.cpu.interruptsEnabled) {
      board.problem ||= "the driver returned with interrupts masked";
    }
  }
  board.done();
}

for (let order = receive(); ; ) {
  try {
    execute(order);
    order = receive();
  } catch (error) {
    if (!(error instanceof Abandoned)) throw error;
    order = error.order;
  }
}
