# Print an optspec for argparse to handle cmd's options that are independent of any subcommand.
function __fish_gccg_nmos_node_global_optspecs
    string join \n listen= config= check-config= state-dir= registry= advertise= q/quiet v/verbose h/help V/version
end

function __fish_gccg_nmos_node_needs_command
    # Figure out if the current invocation already has a command.
    set -l cmd (commandline -opc)
    set -e cmd[1]
    argparse -s (__fish_gccg_nmos_node_global_optspecs) -- $cmd 2>/dev/null
    or return
    if set -q argv[1]
        # Also print the command, so this can be used to figure out what it is.
        echo $argv[1]
        return 1
    end
    return 0
end

function __fish_gccg_nmos_node_using_subcommand
    set -l cmd (__fish_gccg_nmos_node_needs_command)
    test -z "$cmd"
    and return 1
    contains -- $cmd[1] $argv
end

complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_needs_command" -l listen -d 'Where the APIs listen [default: the configuration\'s, else 127.0.0.1:8080]' -r
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_needs_command" -l config -d 'A TOML file that describes the node; docs/nmos.md lists its keys' -r -F
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_needs_command" -l check-config -d 'Check the configuration and the files that it names, and end; it is safe beside a running node' -r -F
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_needs_command" -l state-dir -d 'Keep settings and bookings in this folder, and take them up again at the next start' -r -F
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_needs_command" -l registry -d 'Register here, and look for no other registry; repeatable, the best first' -r
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_needs_command" -l advertise -d 'The address or name to give others, on a host that has several' -r
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_needs_command" -s q -l quiet -d 'Print errors only'
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_needs_command" -s v -l verbose -d 'Print more detail'
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_needs_command" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_needs_command" -s V -l version -d 'Print version'
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_needs_command" -f -a "gateway" -d 'Set up TR-09-2 gateways'
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_needs_command" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_using_subcommand gateway; and not __fish_seen_subcommand_from init help" -s h -l help -d 'Print help'
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_using_subcommand gateway; and not __fish_seen_subcommand_from init help" -f -a "init" -d 'Write offering.toml and consuming.toml, with a sample booking, certificates and credentials'
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_using_subcommand gateway; and not __fish_seen_subcommand_from init help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_using_subcommand gateway; and __fish_seen_subcommand_from init" -l wan -d 'The WAN face of the offering gateway, by address or name' -r
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_using_subcommand gateway; and __fish_seen_subcommand_from init" -l consumer-wan -d 'The WAN face of the consuming gateway [default: the port after --wan]' -r
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_using_subcommand gateway; and __fish_seen_subcommand_from init" -l nat -d 'The addresses are public ones, and the gateways are behind 1:1 NAT'
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_using_subcommand gateway; and __fish_seen_subcommand_from init" -s h -l help -d 'Print help'
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_using_subcommand gateway; and __fish_seen_subcommand_from help" -f -a "init" -d 'Write offering.toml and consuming.toml, with a sample booking, certificates and credentials'
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_using_subcommand gateway; and __fish_seen_subcommand_from help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_using_subcommand help; and not __fish_seen_subcommand_from gateway help" -f -a "gateway" -d 'Set up TR-09-2 gateways'
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_using_subcommand help; and not __fish_seen_subcommand_from gateway help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c gccg-nmos-node -n "__fish_gccg_nmos_node_using_subcommand help; and __fish_seen_subcommand_from gateway" -f -a "init" -d 'Write offering.toml and consuming.toml, with a sample booking, certificates and credentials'
