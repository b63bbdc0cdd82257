// Drives the rig of rig.py for rtl.py. Each function gives up after `patience` idle cycles.
#include <cstdint>
#include <cstring>

#include "Vrig.h"
#include "verilated.h"

#define EXPORT extern "C" __attribute__((visibility("default")))

struct Simulation {
    VerilatedContext context;
    Vrig rig{&context};
    uint64_t cycles = 0;
    uint64_t patience = 0;

    void tick() {
        rig.clk = 0;
        rig.eval();
        rig.clk = 1;
        rig.eval();
        ++cycles;
    }

    template <typename Done>
    bool until(Done done) {
        for (uint64_t waited = 0; !done(); tick())
            if (++waited > patience) return false;
        return true;
    }
};

EXPORT Simulation* rig_open(uint64_t patience, uint64_t reset_cycles) {
    auto* simulation = new Simulation;
    simulation->patience = patience;
    simulation->rig.rst = 1;
    while (reset_cycles--) simulation->tick();
    simulation->rig.rst = 0;
    return simulation;
}

#ifdef SDRAM
EXPORT void rig_attach_sdram(Simulation* simulation, uint64_t cycle, uint64_t chip) {
    simulation->rig.sdram_cycle = cycle;
    simulation->rig.sdram_chip = chip;
}
#endif

EXPORT void rig_close(Simulation* simulation) { delete simulation; }

EXPORT uint64_t rig_cycles(Simulation* simulation) { return simulation->cycles; }

// `responses` gets a word for each request that is a read.
EXPORT bool rig_request(Simulation* simulation, const uint64_t* requests, uint64_t count,
                        uint64_t write_bit, uint32_t* responses) {
    Vrig& rig = simulation->rig;
    for (uint64_t n = 0; n < count; ++n) {
        const bool answered = rig.answered;
        rig.request = requests[n];
        rig.requested = !rig.served;
        if (!simulation->until([&] { return rig.served == rig.requested; })) return false;
        if (requests[n] & write_bit) continue;
        if (!simulation->until([&] { return rig.answered != answered; })) return false;
        *responses++ = rig.response;
    }
    return true;
}

// Sends `count` samples, and returns when their outputs have all come back.
EXPORT bool rig_stream(Simulation* simulation, const char* inputs, char* outputs, uint64_t count) {
    Vrig& rig = simulation->rig;
    for (uint64_t sent = 0, received = 0; received < count;) {
        if (sent < count && rig.offered == rig.accepted) {
            std::memcpy(&rig.samples, inputs + sizeof rig.samples * sent++, sizeof rig.samples);
            rig.offered = !rig.accepted;
        }
        const bool accepted = rig.accepted, delivered = rig.delivered;
        if (!simulation->until([&] { return rig.accepted != accepted || rig.delivered != delivered; }))
            return false;
        if (rig.delivered != delivered)
            std::memcpy(outputs + sizeof rig.results * received++, &rig.results, sizeof rig.results);
    }
    return true;
}
