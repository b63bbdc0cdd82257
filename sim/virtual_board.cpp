// Clocks a board's top level for virtual_board.py, and stands at the far end of its wires.
// ETHERNET, PINS, CONVERTERS or I2S is defined if the board has that transport, and SDRAM if its
// core uses one.
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <deque>
#include <vector>

#include "Vboard.h"
#include "verilated.h"

#define EXPORT extern "C" __attribute__((visibility("default")))

// Preamble, Ethernet header, IP, UDP, frame check and gap.
constexpr int FRAME_OVERHEAD_BYTES = 8 + 14 + 20 + 8 + 4 + 12;
constexpr double ETHERNET_BYTE_RATE = 125e6;

struct Datagram {
    uint32_t address = 0;
    uint16_t port = 0;
    std::vector<uint32_t> words;
};

struct Board {
    VerilatedContext context;
    Vboard top{&context};
    double clock, baud, second_clock;  // the second is the Ethernet's or the pins'
    uint64_t cycles = 0, second_cycles = 0, last_active = 0;
    uint64_t reset_until = 0, second_reset_until = 0;  // each in cycles of its own clock

    std::deque<uint8_t> serial_in, serial_out;
    double sending_since = -1, hearing_since = -1;  // in cycles, or -1 between bytes
    int heard_bits = 0, heard = 0;

    std::deque<Datagram> datagrams_in, datagrams_out;
    Datagram leaving;
    size_t arriving_word = 0;
    double wire_in_free = 0, wire_out_free = 0;  // in seconds

    std::deque<uint64_t> beats_in, beats_out;  // the frame mark, above 32 bits of data

    uint16_t (*sdram_cycle)(void*, int64_t) = nullptr;  // an SdramChip's pointers
    void* sdram_chip = nullptr;

    void serial() {
        const double bit = clock / baud;
        if (sending_since >= 0 && cycles - sending_since >= 10 * bit) {
            serial_in.pop_front();
            sending_since = serial_in.empty() ? -1 : sending_since + 10 * bit;
        } else if (sending_since < 0 && !serial_in.empty()) {
            sending_since = cycles;
        }
        top.uart_rx = sending_since < 0 ||
                      (0x200 | serial_in.front() << 1) >> int((cycles - sending_since) / bit) & 1;

        if (hearing_since < 0 && !top.uart_tx) {
            hearing_since = cycles;
            heard_bits = heard = 0;
        } else if (hearing_since >= 0 && cycles - hearing_since >= (heard_bits + 0.5) * bit) {
            heard |= top.uart_tx << heard_bits;
            if (++heard_bits == 10) {
                if (top.uart_tx) serial_out.push_back(heard >> 1);
                hearing_since = -1;
            }
        }
        if (sending_since >= 0 || hearing_since >= 0) last_active = cycles;
    }

#if defined(ETHERNET)
    static constexpr int HAS_DATAGRAMS = 1, BEAT_BYTES = 0;

    // No datagram starts before a gigabit wire would have carried the one before it.
    void second_tick() {
        const double now = second_cycles / second_clock;
        const auto duration = [](const Datagram& datagram) {
            return (4 * datagram.words.size() + FRAME_OVERHEAD_BYTES) / ETHERNET_BYTE_RATE;
        };
        top.received_valid = !datagrams_in.empty() && (arriving_word || now >= wire_in_free);
        if (top.received_valid) {
            const Datagram& next = datagrams_in.front();
            top.received_data = next.words[arriving_word];
            top.received_last = arriving_word + 1 == next.words.size();
            top.received_address = next.address;
            top.received_port = next.port;
        }
        if (!top.sent_valid) leaving.words.clear();  // only a reset breaks a datagram off
        top.sent_ready = !leaving.words.empty() || now >= wire_out_free;
        top.ethernet_rst = second_cycles < second_reset_until;
        top.ethernet_clk = 0;
        top.eval();
        if (top.received_valid && top.received_ready) {
            if (!arriving_word++) wire_in_free = now + duration(datagrams_in.front());
            if (top.received_last) {
                datagrams_in.pop_front();
                arriving_word = 0;
            }
            last_active = cycles;
        }
        if (top.sent_valid && top.sent_ready) {
            if (leaving.words.empty()) wire_out_free = now;
            leaving.words.push_back(top.sent_data);
            if (top.sent_last) {
                leaving.address = top.sent_address;
                leaving.port = top.sent_port;
                wire_out_free += duration(leaving);
                leaving.words.resize(top.sent_bytes / 4);
                datagrams_out.push_back(leaving);
                leaving.words.clear();
            }
            last_active = cycles;
        }
        top.ethernet_clk = 1;
        top.eval();
    }
#elif defined(PINS)
    static constexpr int HAS_DATAGRAMS = 0, BEAT_BYTES = sizeof top.pins_in_data;

    void second_tick() {
        top.pins_in_valid = !beats_in.empty();
        if (top.pins_in_valid) {
            top.pins_in_data = uint32_t(beats_in.front());
            top.pins_in_frame = beats_in.front() >> 32;
            beats_in.pop_front();
            last_active = cycles;
        }
        top.pins_clk = 0;
        top.eval();
        if (top.pins_out_valid)
            beats_out.push_back(uint64_t(top.pins_out_frame) << 32 | top.pins_out_data);
        top.pins_clk = 1;
        top.eval();
    }
#elif defined(CONVERTERS)
    static constexpr int HAS_DATAGRAMS = 0, BEAT_BYTES = 0;
    bool clock_was = false;

    // A beat is the codes of all the ADCs, or of all the DACs. The ADCs keep their last.
    void second_tick() {
        const bool rose = top.converters_adc_clock && !clock_was;
        clock_was = top.converters_adc_clock;
        last_active = cycles;
        if (!rose || beats_in.empty()) return;
        top.converters_adc = beats_in.front();
        beats_in.pop_front();
        beats_out.push_back(top.converters_dac);
    }
#elif defined(I2S)
    static constexpr int HAS_DATAGRAMS = 0, BEAT_BYTES = 0;
    bool sclk_was = false, lrck_was = false, playing = false;
    uint64_t adc_bits = 0, dac_bits = 0;

    // A beat is a frame's 64 bits, the first at the top. With none waiting, the ADC is silent.
    void second_tick() {
        last_active = cycles;
        if (top.i2s_sclk == sclk_was) return;
        sclk_was = top.i2s_sclk;
        if (top.i2s_sclk) {
            dac_bits = dac_bits << 1 | top.i2s_dac;
            return;
        }
        if (lrck_was && !top.i2s_lrck) {
            if (playing) beats_out.push_back(dac_bits);
            playing = !beats_in.empty();
            adc_bits = playing ? beats_in.front() : 0;
            if (playing) beats_in.pop_front();
        }
        lrck_was = top.i2s_lrck;
        top.i2s_adc = adc_bits >> 63;
        adc_bits <<= 1;
    }
#else
    static constexpr int HAS_DATAGRAMS = 0, BEAT_BYTES = 0;

    void second_tick() {}
#endif

    void tick() {
        serial();
        top.rst = cycles < reset_until;
        top.clk = 0;
        top.eval();
#ifdef SDRAM
        const uint16_t read = sdram_cycle(sdram_chip, top.sdram_pins);
#endif
        top.clk = 1;
        top.eval();
#ifdef SDRAM
        top.sdram_data = read;
#endif
        for (++cycles; second_cycles * clock < cycles * second_clock; ++second_cycles) second_tick();
    }
};

template <typename Item>
uint64_t drain(std::deque<Item>& queue, Item* into, uint64_t room) {
    const uint64_t count = std::min<uint64_t>(room, queue.size());
    std::copy_n(queue.begin(), count, into);
    queue.erase(queue.begin(), queue.begin() + count);
    return count;
}

EXPORT Board* board_open(double clock, double baud, double second_clock) {
    auto* board = new Board;
    board->clock = clock;
    board->baud = baud;
    board->second_clock = second_clock;
    board->top.uart_rx = 1;
    board->top.eval();
    return board;
}

EXPORT void board_attach_sdram(Board* board, uint16_t (*cycle)(void*, int64_t), void* chip) {
    board->sdram_cycle = cycle;
    board->sdram_chip = chip;
}

EXPORT uint64_t board_has_datagrams() { return Board::HAS_DATAGRAMS; }

EXPORT uint64_t board_beat_bytes() { return Board::BEAT_BYTES; }

EXPORT void board_close(Board* board) { delete board; }

EXPORT uint64_t board_cycles(Board* board) { return board->cycles; }

EXPORT uint64_t board_leds(Board* board) { return board->top.leds; }

// Returns the cycles since anything moved on a wire.
EXPORT uint64_t board_run(Board* board, uint64_t cycles) {
    while (cycles--) board->tick();
    return board->cycles - board->last_active;
}

EXPORT void board_reset(Board* board, uint64_t cycles, uint64_t second_cycles) {
    board->reset_until = board->cycles + cycles;
    board->second_reset_until = board->second_cycles + second_cycles;
}

EXPORT void board_put_serial(Board* board, const uint8_t* bytes, uint64_t count) {
    board->serial_in.insert(board->serial_in.end(), bytes, bytes + count);
}

EXPORT uint64_t board_take_serial(Board* board, uint8_t* bytes, uint64_t room) {
    return drain(board->serial_out, bytes, room);
}

// A peer is its address, above 16 bits of port. A last word that is not whole is padded.
EXPORT void board_put_datagram(Board* board, const uint8_t* bytes, uint64_t count, uint64_t peer) {
    Datagram datagram{uint32_t(peer >> 16), uint16_t(peer), std::vector<uint32_t>((count + 3) / 4)};
    if (!count) return;
    std::memcpy(datagram.words.data(), bytes, count);
    board->datagrams_in.push_back(datagram);
}

EXPORT uint64_t board_take_datagram(Board* board, uint8_t* bytes, uint64_t room, uint64_t* peer) {
    if (board->datagrams_out.empty()) return 0;
    const Datagram& datagram = board->datagrams_out.front();
    const uint64_t count = std::min<uint64_t>(room, 4 * datagram.words.size());
    std::memcpy(bytes, datagram.words.data(), count);
    *peer = uint64_t(datagram.address) << 16 | datagram.port;
    board->datagrams_out.pop_front();
    return count;
}

// Returns how many are waiting.
EXPORT uint64_t board_put_beats(Board* board, const uint64_t* beats, uint64_t count) {
    board->beats_in.insert(board->beats_in.end(), beats, beats + count);
    return board->beats_in.size();
}

EXPORT uint64_t board_take_beats(Board* board, uint64_t* beats, uint64_t room) {
    return drain(board->beats_out, beats, room);
}
