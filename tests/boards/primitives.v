// The vendors' cells, as far as the board tops use them. The bench drives what a PLL or a
// transceiver would make, by assigning to the wires whose names begin with made_.

module IB(input I, output O); assign O = I; endmodule
module IBUF(input I, output O); assign O = I; endmodule
module IBUFDS(input I, IB, output O); assign O = I; endmodule
module BUFG(input I, output O); assign O = I; endmodule
module BUFIO(input I, output O); assign O = I; endmodule
module OBZ(input I, T, output O); assign O = I & ~T; endmodule
module OBUFT(input I, T, output O); assign O = I & ~T; endmodule
module IOBUF(input I, T, output O, inout IO); assign IO = T ? 1'bz : I, O = IO; endmodule
module IDELAYCTRL(input REFCLK, RST); endmodule

module IDELAYE2 #(parameter IDELAY_TYPE = "", IDELAY_VALUE = 0, DELAY_SRC = "") (
  input IDATAIN, output DATAOUT
);
  assign DATAOUT = IDATAIN;
endmodule

module FDCE #(parameter INIT = 0) (input C, CE, CLR, D, output reg Q = INIT);
  always @(posedge C or posedge CLR) if (CLR) Q <= 0; else if (CE) Q <= D;
endmodule

module FDPE #(parameter INIT = 1) (input C, CE, PRE, D, output reg Q = INIT);
  always @(posedge C or posedge PRE) if (PRE) Q <= 1; else if (CE) Q <= D;
endmodule

module FD1S3AX #(parameter GSR = "") (input CK, D, output reg Q = 0);
  always @(posedge CK) Q <= D;
endmodule

module OFS1P3DX(input SCLK, SP, CD, D, output reg Q = 0);
  always @(posedge SCLK) if (SP) Q <= D;
endmodule

module IDDRX1F(input SCLK, RST, D, output reg Q0, Q1);
  reg rising, falling;
  always @(negedge SCLK) falling <= D;
  always @(posedge SCLK) {rising, Q0, Q1} <= {D, rising, falling};
endmodule

module IDDR #(parameter DDR_CLK_EDGE = "") (input C, CE, R, S, D, output Q1, Q2);
  IDDRX1F same(C, R, D, Q1, Q2);
endmodule

module ODDRX1F(input SCLK, RST, D0, D1, output Q);
  reg first = 0, second = 0, waiting = 0;
  always @(posedge SCLK) {first, waiting} <= {D0 ^ second, D1};
  always @(negedge SCLK) second <= waiting ^ first;
  assign Q = first ^ second;
endmodule

module ODDR #(parameter DDR_CLK_EDGE = "", SRTYPE = "", INIT = 0) (
  input C, CE, R, S, D1, D2, output Q
);
  ODDRX1F same(C, R, D1, D2, Q);
endmodule

module EHXPLLL #(
  parameter CLKI_DIV = 1, CLKFB_DIV = 1, CLKOP_DIV = 1, CLKOP_CPHASE = 0,
  parameter CLKOP_ENABLE = "", FEEDBK_PATH = ""
) (input CLKI, CLKFB, RST, output CLKOP, LOCK);
  wire made_0, made_locked;
  assign CLKOP = made_0, LOCK = made_locked;
endmodule

module MMCME2_BASE #(
  parameter real CLKIN1_PERIOD = 0, CLKFBOUT_MULT_F = 0, CLKOUT0_DIVIDE_F = 0,
  parameter real CLKOUT0_PHASE = 0, CLKOUT1_PHASE = 0, CLKOUT2_PHASE = 0, CLKOUT3_PHASE = 0,
  parameter CLKOUT1_DIVIDE = 0, CLKOUT2_DIVIDE = 0, CLKOUT3_DIVIDE = 0
) (input CLKIN1, CLKFBIN, RST, PWRDWN, output CLKFBOUT, LOCKED, CLKOUT0, CLKOUT1, CLKOUT2, CLKOUT3);
  wire made_0, made_1, made_2, made_3, made_locked;
  assign {CLKOUT0, CLKOUT1, CLKOUT2, CLKOUT3} = {made_0, made_1, made_2, made_3};
  assign LOCKED = made_locked & ~RST;
endmodule

`define PCS_PORTS \
  input dclk, sim_speedup_control, signal_detect, tx_fault, rxp, rxn, output txp, txn, \
  input [2:0] pma_pmd_type, input [535:0] configuration_vector, \
  input [63:0] xgmii_txd, input [7:0] xgmii_txc, output [63:0] xgmii_rxd, output [7:0] xgmii_rxc, \
  output drp_req, drp_den_o, drp_dwe_o, drp_drdy_o, input drp_gnt, drp_den_i, drp_dwe_i, drp_drdy_i, \
  output [15:0] drp_daddr_o, drp_di_o, drp_drpdo_o, input [15:0] drp_daddr_i, drp_di_i, drp_drpdo_i

// It comes out of reset only if the reference was running during that reset.
module pcs_first(
  `PCS_PORTS, input refclk_p, refclk_n, reset,
  output coreclk_out, txusrclk_out, txusrclk2_out, gttxreset_out, gtrxreset_out, txuserrdy_out,
  output qplloutclk_out, qplloutrefclk_out, qplllock_out, reset_counter_done_out,
  output areset_datapathclk_out, resetdone_out
);
  wire [71:0] made_rx;
  reg locked = 0;
  always @(posedge refclk_p) if (reset) locked <= 1;
  assign {xgmii_rxc, xgmii_rxd} = made_rx, coreclk_out = refclk_p;
  assign qplllock_out = locked, resetdone_out = locked & ~reset;
endmodule

module pcs_other(
  `PCS_PORTS, input areset, areset_coreclk, coreclk, txusrclk, txusrclk2, gttxreset, gtrxreset,
  input txuserrdy, qplloutclk, qplloutrefclk, qplllock, reset_counter_done
);
  wire [71:0] made_rx;
  assign {xgmii_rxc, xgmii_rxd} = qplllock & ~areset ? made_rx : 0;
endmodule
