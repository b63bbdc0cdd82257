// The timing of axi_ad9361's sample ports around urban_pluto, for both of its modes in turn.
// With two channels on, a sample takes two cycles of l_clk, and the two valids need not coincide.
// adc_data is 12 bits, extended by their sign. The top 12 of dac_data are taken at dac_valid.
module bench;
  localparam SAMPLES = 40;
  parameter SAMPLE_CYCLES = 8;  // of the core's clock
  reg l_clk = 0, core_clk = 0, s_axi_aclk = 0, rst = 1, core_locked = 0;
  reg adc_valid = 0, dac_valid = 0, two_channels = 1;
  reg [31:0] adc [0:SAMPLES-1];
  always #100 core_clk = !core_clk;
  always #125 s_axi_aclk = !s_axi_aclk;
  always #(SAMPLE_CYCLES * 102 / (1 + two_channels)) l_clk = !l_clk;

  integer sent = 0, file;
  wire [31:0] word = sent < SAMPLES && adc_valid ? adc[sent] : 32'h07ff_07ff;
  wire [15:0] dac_i, dac_q;
  wire primed, overrun;
  urban_pluto channel (
    .l_clk(l_clk), .rst(rst), .core_clk(core_clk), .core_locked(core_locked),
    .adc_valid_i0(adc_valid), .adc_data_i0(word[15:0]), .adc_data_q0(word[31:16]),
    .dac_valid_i0(dac_valid), .dac_data_i0(dac_i), .dac_data_q0(dac_q),
    .s_axi_aclk(s_axi_aclk), .s_axi_aresetn(core_locked),
    .s_axi_awvalid(1'b0), .s_axi_wvalid(1'b0), .s_axi_arvalid(1'b0),
    .s_axi_bready(1'b1), .s_axi_rready(1'b1), .primed(primed), .overrun(overrun)
  );

  always @(posedge l_clk) begin
    adc_valid <= !(two_channels && adc_valid);
    dac_valid <= adc_valid;
    sent <= primed ? sent + adc_valid : 0;
    if (dac_valid && sent > 0 && !rst) $fdisplay(file, "%0d %0d", $signed(dac_i[15:4]), $signed(dac_q[15:4]));
    if (overrun) $fatal(1, "an overrun");
  end

  initial begin
    $readmemh("adc.hex", adc);
    #3000 core_locked = 1;
    repeat (2) begin
      file = $fopen(two_channels ? "dac2.txt" : "dac1.txt", "w");
      repeat (8) @(posedge l_clk);
      rst <= 0;
      wait (sent == 2 * SAMPLES) rst <= 1;
      repeat (2) @(posedge l_clk);
      $fclose(file);
      @(negedge l_clk) two_channels = 0;
    end
    $finish;
  end
  initial #6_000_000 $fatal(1, "it hangs");
endmodule
