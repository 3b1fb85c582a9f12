# Stands for Vivado. It records each command, and fails on a name or a file that does not exist.
# design.tcl gives $ports, and $pins of cells. SLACK in the environment is the worst slack.
source design.tcl
set log [open commands.txt w]
fconfigure $log -buffering line
set known_clocks {}
set known_ips {}

proc record {args} { puts $::log [join $args \t] }

proc matching {kind known patterns} {
    set found {}
    foreach pattern $patterns {
        set these [lsearch -all -inline -glob $known [string map {[ \\[ ] \\]} $pattern]]
        if {![llength $these]} { error "there is no $kind $pattern" }
        lappend found {*}$these
    }
    return $found
}

proc option {arguments name} { lindex $arguments [lsearch -exact $arguments $name]+1 }

foreach name {
    create_project synth_design opt_design place_design route_design phys_opt_design
    set_property set_false_path set_max_delay write_checkpoint write_cfgmem auto_detect_xpm
    current_design get_iobanks generate_target get_timing_paths open_project open_run
    report_timing_summary report_utilization report_io report_control_sets report_drc
    report_clock_utilization report_route_status report_methodology report_power
} { interp alias {} $name {} record $name }

# These look for Amaranth's own attributes, in a netlist that only Vivado would have.
proc get_cells {args} {}

proc get_ports {patterns} { matching port $::ports $patterns }
proc get_nets {patterns} { matching port $::ports $patterns }
proc get_ips {patterns} { matching core $::known_ips $patterns }
proc get_files {name} { get_ips [file rootname $name] }
proc create_ip {args} { lappend ::known_ips [option $args -module_name]; record create_ip {*}$args }

proc get_pins {args} {
    if {[lindex $args 0] ne "-of"} { matching pin $::pins [lindex $args 0] }
}

proc get_clocks {args} {
    if {[lindex $args 0] ne "-of_objects"} { return [matching clock $::known_clocks [lindex $args 0]] }
    lappend ::known_clocks {*}[lindex $args 1]
    return [lindex $args 1]
}

foreach name {create_clock create_generated_clock} {
    proc $name {args} { lappend ::known_clocks [option $args -name]; record clock {*}$args }
}

foreach name {set_input_delay set_output_delay} {
    proc $name {args} { get_clocks [option $args -clock]; record delay {*}$args }
}

proc get_property {name objects} {
    if {$name eq "SLACK"} { return $::env(SLACK) }
    lmap each $objects { expr 8.0 }
}

proc add_files {name} { close [open $name]; record add_files $name }
interp alias {} read_verilog {} add_files
proc read_xdc {name} { uplevel #0 [list source $name] }
proc write_bitstream {args} { close [open [lindex $args end] w] }
proc quit {} { exit }

uplevel #0 [list source [option $argv -source]]
