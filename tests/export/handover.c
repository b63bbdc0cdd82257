/* A user's program: it plays a handover, and then changes the channel. Samples pass from standard
 * input to standard output, and each change's frame goes to standard error. */
#include <stdio.h>
#include <stdlib.h>

#include "fadeforge_driver.h"
#include "urban.h"

void rig_power_up(void);
uint32_t rig_read(void *context, uint32_t offset);
void rig_write(void *context, uint32_t offset, uint32_t data);
void rig_stream(const uint32_t *inputs, uint32_t *outputs, int count);

#define PHONE "téléphone"

static ff_emulator *const emulator = &urban_emulator;

static void must(ff_result result) {
    if (result == FF_OK) return;
    fprintf(stderr, "%s\n", ff_explain(result));
    exit(result);
}

static void made(ff_result result) {
    must(result);
    fprintf(stderr, "%lu\n", (unsigned long)emulator->changed);
}

int main(void) {
    uint32_t inputs[URBAN_FRAME_SAMPLES][2], outputs[URBAN_FRAME_SAMPLES];
    ff_bus bus = {rig_read, rig_write, NULL};
    ff_counters counters;
    rig_power_up();
    must(ff_load(emulator, bus));
    emulator->notice = 3;
    must(ff_start(emulator));
    for (int frame = 0; fread(inputs, sizeof inputs, 1, stdin); ++frame) {
        must(ff_play(emulator));
        if (frame == 3) made(ff_set_shift(emulator, "west:" PHONE, -2345.6, FF_SOON));
        if (frame == 8) made(ff_set_doppler(emulator, "east:" PHONE, 55, FF_SOON));
        if (frame == 20) made(ff_set_gain(emulator, "east:" PHONE, -11.5, FF_SOON));
        if (frame == 20) made(ff_set_noise(emulator, PHONE, -31, FF_SOON));
        if (frame == 26) made(ff_set_shift(emulator, "east:" PHONE, 17.25, 30));
        if (frame == 31) made(ff_set_doppler(emulator, "east:" PHONE, 4, FF_SOON));
        rig_stream(inputs[0], outputs, URBAN_FRAME_SAMPLES);
        fwrite(outputs, sizeof outputs, 1, stdout);
    }
    must(ff_read_counters(emulator, &counters));
    return counters.late_cues || !counters.primed || ff_clipped_samples(emulator, 0) ? 100 : 0;
}
