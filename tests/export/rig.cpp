// A Verilated export with AXI streams, two inputs and one output, for a host in C or in Python.
#include <cstdint>
#include <cstdlib>

#include "Vurban.h"

#define API extern "C" __attribute__((visibility("default")))

static Vurban *top;

static void tick() {
    top->aclk = top->s_axi_aclk = 1;
    top->eval();
    top->aclk = top->s_axi_aclk = 0;
    top->eval();
}

static void until(const CData &signal) {
    for (int cycles = 0; !signal; ++cycles, tick())
        if (cycles > 1000000) abort();
    tick();
}

API void rig_power_up() {
    delete top;
    top = new Vurban;
    top->s_axi_bready = top->s_axi_rready = top->m00_axis_tready = 1;
    top->s_axi_wstrb = 15;
    top->eval();
    tick();
    top->aresetn = top->s_axi_aresetn = 1;
}

API uint32_t rig_read(void *, uint32_t offset) {
    top->s_axi_araddr = offset, top->s_axi_arvalid = 1;
    until(top->s_axi_arready);
    top->s_axi_arvalid = 0;
    until(top->s_axi_rvalid);
    return top->s_axi_rdata;
}

API void rig_write(void *, uint32_t offset, uint32_t data) {
    top->s_axi_awaddr = offset, top->s_axi_wdata = data;
    top->s_axi_awvalid = top->s_axi_wvalid = 1;
    until(top->s_axi_awready);
    top->s_axi_awvalid = top->s_axi_wvalid = 0;
    until(top->s_axi_bvalid);
}

// `inputs` is [sample, port].
API void rig_stream(const uint32_t *inputs, uint32_t *outputs, int count) {
    for (int west = 0, east = 0, got = 0, cycles = 0; got < count; tick()) {
        if (++cycles > 10000000) abort();
        if ((top->s00_axis_tvalid = west < count)) top->s00_axis_tdata = inputs[2 * west];
        if ((top->s01_axis_tvalid = east < count)) top->s01_axis_tdata = inputs[2 * east + 1];
        west += top->s00_axis_tvalid && top->s00_axis_tready;
        east += top->s01_axis_tvalid && top->s01_axis_tready;
        if (top->m00_axis_tvalid) outputs[got++] = top->m00_axis_tdata;
    }
}
