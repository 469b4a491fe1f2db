// An ATmega328P on avr8js, under the orders of image.py. Each way, a message is a line of JSON.
"use strict";
const fs = require("fs");
const avr = require(process.argv[2]);

const HERTZ = 16e6, RAM_BYTES = 2048, SREG = 0x5f, ENABLED = 0x80, SPCR = 0x4c, TCNT0 = 0x46;
const TIMER_CONTROLS = [0x44, 0x80, 0xb0], COMPARE_OUTPUTS = 0xf0;
// The last word of flash jumps to itself. Calls return there, and the core waits there for the next.
const TRAP = 0x3fff, JUMP_TO_SELF = 0xcfff;
const MOST_EVENTS = 5000, READINGS_TOLD = 3;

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

// Thrown when the test has failed in the middle of an order, and gives the next one in place of an answer.
class Abandoned {
  constructor(order) { this.order = order; }
}

class Board {
  constructor(schedule) {
    const cpu = (this.cpu = new avr.CPU(flash, RAM_BYTES));
    this.schedule = schedule;
    this.chances = this.readings = this.longestMasked = 0;
    this.maskedSince = Infinity; // Until interrupts are first enabled.
    this.wasEnabled = this.inTick = this.inIsr = this.isrIsDue = false;
    this.isr = this.problem = null;
    this.moves = [];
    const ports = [avr.portDConfig, avr.portBConfig, avr.portCConfig].map((each) => new avr.AVRIOPort(cpu, each));
    for (const each of [avr.timer0Config, avr.timer1Config, avr.timer2Config]) new avr.AVRTimer(cpu, each);
    new avr.AVRUSART(cpu, avr.usart0Config, HERTZ);
    new avr.AVRADC(cpu, avr.adcConfig);
    new avr.AVREEPROM(cpu, new avr.EEPROMMemoryBackend(1024));
    for (const [line, pin] of Object.entries(image.pins)) {
      const [port, bit] = pin < 8 ? [0, pin] : pin < 14 ? [1, pin - 8] : [2, pin - 14];
      this.wire(line, ports[port], bit);
    }
    this.wireI2c(new avr.AVRTWI(cpu, avr.twiConfig, HERTZ));
    this.wireSpi(new avr.AVRSPI(cpu, avr.spiConfig, HERTZ));
  }

  tell(...event) { events.push([this.cpu.cycles, ...event]); }

  ask(...question) {
    this.tell(...question);
    send();
    const reply = receive();
    if (reply.order) throw new Abandoned(reply);
    return reply;
  }

  // The circuit draws a bus's bits, and says at which cycle they are done.
  askThen(complete, ...question) {
    const { answer, cycle } = this.ask(...question);
    this.cpu.addClockEvent(() => complete(answer), cycle - this.cpu.cycles);
  }

  wire(line, port, bit) {
    let level = null;
    port.addListener(() => {
      const state = port.pinState(bit);
      const now = state === avr.PinState.High ? 1 : state === avr.PinState.Low ? 0 : null;
      if (now === level) return;
      level = now;
      if (this.inTick) this.tell("pin", line, level, true);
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
      start: (repeated) => this.askThen(() => twi.completeStart(), "start", twi.sclFrequency, repeated),
      stop: () => this.askThen(() => twi.completeStop(), "stop"),
      connectToSlave: (address, write) => this.askThen((ack) => twi.completeConnect(ack), "write", address << 1 | !write),
      writeByte: (byte) => this.askThen((ack) => twi.completeWrite(ack), "write", byte),
      readByte: (ack) => this.askThen((byte) => twi.completeRead(byte), "read", ack),
    };
  }

  wireSpi(spi) {
    const { cpu } = this, written = cpu.writeHooks[SPCR];
    // avr8js's own spiMode has its two bits the other way round.
    const tellFormat = (control) => this.tell("format", spi.spiFrequency, control >> 2 & 3, !(control & 0x20));
    cpu.writeHooks[SPCR] = (control) => {
      tellFormat(control);
      return written(control);
    };
    spi.onByte = (byte) => {
      tellFormat(cpu.data[SPCR]);
      this.askThen((answer) => spi.completeTransfer(answer), "shift", byte);
    };
  }

  tick() {
    this.inTick = true;
    this.cpu.tick();
    this.inTick = false;
  }

  // digitalWrite masks interrupts for the write itself, so the chance is that they were enabled since the last edge.
  afterMoves() {
    const { cpu } = this, moves = this.moves.splice(0);
    if (this.wasEnabled && !this.inIsr) {
      this.tell("chance");
      const stall = this.schedule[this.chances++];
      if (stall) this.stall(cpu.cycles + stall);
    }
    for (const [line, level] of moves) this.tell("pin", line, level, false);
    if (this.isr && !this.inIsr && this.ask("isr").answer) this.isrIsDue = true;
    this.wasEnabled = false;
    this.readings = 0;
  }

  // As in another handler: the timers run on, and no code does.
  stall(until) {
    const { cpu } = this, status = cpu.data[SREG], began = cpu.cycles;
    cpu.data[SREG] &= ~ENABLED;
    while (cpu.cycles < until) this.skip(until);
    cpu.data[SREG] = status;
    this.maskedSince += cpu.cycles - began;
  }

  skip(until) {
    const { cpu } = this, next = cpu.nextClockEvent;
    cpu.cycles = Math.max(cpu.cycles + 1, Math.min(next ? next.cycles : until, until));
    this.tick();
  }

  // Until the core is at `stop`, or at the cycle `until`.
  run(stop, until = Infinity) {
    const { cpu } = this, { data } = cpu, { abort, micros, millis } = image;
    while (cpu.cycles < until) {
      const { pc } = cpu;
      if (pc === stop) return;
      if (pc === TRAP) this.skip(until);
      else {
        if (pc === abort) return void (this.problem = "the driver aborted, as a failed assert does");
        if ((pc === micros || pc === millis) && this.readings++ < READINGS_TOLD) this.tell("clock");
        avr.avrInstruction(cpu);
        if (this.moves.length) this.afterMoves();
        this.tick();
        if (!cpu.pc) return void (this.problem = "the driver crashed: it jumped to the reset vector");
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

  call([address, registers]) {
    const { cpu } = this;
    for (const [number, value] of Object.entries(registers)) cpu.data[number] = value;
    cpu.data[cpu.SP] = TRAP & 0xff;
    cpu.data[cpu.SP - 1] = TRAP >> 8;
    cpu.SP -= 2;
    cpu.pc = address;
    this.run(TRAP);
  }

  interrupt() {
    const { cpu } = this, { pc } = cpu, registers = cpu.data.slice(0, 32), status = cpu.data[SREG];
    this.isrIsDue = false;
    this.inIsr = true;
    cpu.data[1] = 0; // The compiler's zero register.
    cpu.data[SREG] &= ~ENABLED;
    for (const each of this.isr) if (!this.problem) this.call(each);
    cpu.data.set(registers);
    cpu.data[SREG] = status;
    cpu.pc = pc;
    this.inIsr = false;
  }

  // Sets the Arduino core's counters so that micros() and millis() both wrap at a cycle.
  wrapAt(cycle) {
    const { cpu } = this, ticks = -Math.ceil((cycle - cpu.cycles) / 64), [overflows, milliseconds] = image.counters;
    cpu.dataView.setInt32(overflows, ticks >> 8, true);
    cpu.dataView.setInt32(milliseconds, Math.floor(ticks / 250), true);
    cpu.writeData(TCNT0, ticks & 0xff);
  }

  done() {
    const hasPwm = TIMER_CONTROLS.some((address) => this.cpu.data[address] & COMPARE_OUTPUTS);
    this.tell("done", this.longestMasked, hasPwm, this.problem);
    send();
  }
}

let board;

function obey(order) {
  if (order.order === "reset") {
    events = [];
    board = new Board(order.schedule);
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
    for (const each of order.calls) if (!board.problem) board.call(each);
    board.isr = null;
    board.isrIsDue = false;
    if (wasEnabled && !board.cpu.interruptsEnabled) board.problem ||= "the driver returned with interrupts masked";
  }
  board.done();
}

for (let order = receive(); ; ) {
  try {
    obey(order);
    order = receive();
  } catch (error) {
    if (!(error instanceof Abandoned)) throw error;
    order = error.order;
  }
}
