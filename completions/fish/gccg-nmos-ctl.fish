# Print an optspec for argparse to handle cmd's options that are independent of any subcommand.
function __fish_gccg_nmos_ctl_global_optspecs
    string join \n at= json timeout= dns= domain= ca= token-file= client-id= secret-file= issuer= scope= q/quiet v/verbose h/help V/version
end

function __fish_gccg_nmos_ctl_needs_command
    # Figure out if the current invocation already has a command.
    set -l cmd (commandline -opc)
    set -e cmd[1]
    argparse -s (__fish_gccg_nmos_ctl_global_optspecs) -- $cmd 2>/dev/null
    or return
    if set -q argv[1]
        # Also print the command, so this can be used to figure out what it is.
        echo $argv[1]
        return 1
    end
    return 0
end

function __fish_gccg_nmos_ctl_using_subcommand
    set -l cmd (__fish_gccg_nmos_ctl_needs_command)
    test -z "$cmd"
    and return 1
    contains -- $cmd[1] $argv
end

complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -l at -d 'A node, or a registry\'s Query API; repeatable [default: $GCCG_NMOS_AT, else found by DNS-SD]' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -l timeout -d 'How long to wait for each answer' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -l dns -d 'The DNS server to ask, in place of those in /etc/resolv.conf' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -l domain -d 'The domain to look in, in place of the search list of /etc/resolv.conf' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -l ca -d 'The certificate authority that servers must have, in PEM [default: the system\'s]' -r -F
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -l token-file -d 'Send the access token in this file, over https only' -r -F
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -l client-id -d 'Get a token as this client' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -l secret-file -d 'The file of that client\'s secret' -r -F
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -l issuer -d 'The authorization server [default: the first --at]' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -l scope -d 'The scopes to ask for, such as \'query connection\' [default: whatever the server gives]' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -l json -d 'Print JSON'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -s q -l quiet -d 'Print errors only'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -s v -l verbose -d 'Print more detail'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -s V -l version -d 'Print version'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -f -a "list" -d 'Show the senders and receivers, with their formats and what each receiver takes'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -f -a "connect" -d 'Have a receiver take a sender; one that is idle is started, and one that is running is left alone'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -f -a "disconnect" -d 'Make a receiver idle; its sender goes on'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -f -a "sdp" -d 'Print a sender\'s SDP, or its other transport file'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -f -a "status" -d 'Show what is active, and the health that gccg nodes report'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_needs_command" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand list" -l for-sender -d 'Show only this sender, and the receivers that can take it' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand list" -l for-receiver -d 'Show only this receiver, and the senders that it can take' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand list" -l at -d 'A node, or a registry\'s Query API; repeatable [default: $GCCG_NMOS_AT, else found by DNS-SD]' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand list" -l timeout -d 'How long to wait for each answer' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand list" -l dns -d 'The DNS server to ask, in place of those in /etc/resolv.conf' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand list" -l domain -d 'The domain to look in, in place of the search list of /etc/resolv.conf' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand list" -l ca -d 'The certificate authority that servers must have, in PEM [default: the system\'s]' -r -F
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand list" -l token-file -d 'Send the access token in this file, over https only' -r -F
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand list" -l client-id -d 'Get a token as this client' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand list" -l secret-file -d 'The file of that client\'s secret' -r -F
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand list" -l issuer -d 'The authorization server [default: the first --at]' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand list" -l scope -d 'The scopes to ask for, such as \'query connection\' [default: whatever the server gives]' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand list" -l json -d 'Print JSON'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand list" -s q -l quiet -d 'Print errors only'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand list" -s v -l verbose -d 'Print more detail'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand list" -s h -l help -d 'Print help'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand connect" -l at -d 'A node, or a registry\'s Query API; repeatable [default: $GCCG_NMOS_AT, else found by DNS-SD]' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand connect" -l timeout -d 'How long to wait for each answer' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand connect" -l dns -d 'The DNS server to ask, in place of those in /etc/resolv.conf' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand connect" -l domain -d 'The domain to look in, in place of the search list of /etc/resolv.conf' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand connect" -l ca -d 'The certificate authority that servers must have, in PEM [default: the system\'s]' -r -F
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand connect" -l token-file -d 'Send the access token in this file, over https only' -r -F
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand connect" -l client-id -d 'Get a token as this client' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand connect" -l secret-file -d 'The file of that client\'s secret' -r -F
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand connect" -l issuer -d 'The authorization server [default: the first --at]' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand connect" -l scope -d 'The scopes to ask for, such as \'query connection\' [default: whatever the server gives]' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand connect" -l unicast -d 'Have an idle sender send to the receiver\'s own address, for a network with no multicast'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand connect" -l force -d 'Connect even if the receiver\'s capabilities don\'t admit the sender'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand connect" -l json -d 'Print JSON'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand connect" -s q -l quiet -d 'Print errors only'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand connect" -s v -l verbose -d 'Print more detail'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand connect" -s h -l help -d 'Print help'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand disconnect" -l at -d 'A node, or a registry\'s Query API; repeatable [default: $GCCG_NMOS_AT, else found by DNS-SD]' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand disconnect" -l timeout -d 'How long to wait for each answer' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand disconnect" -l dns -d 'The DNS server to ask, in place of those in /etc/resolv.conf' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand disconnect" -l domain -d 'The domain to look in, in place of the search list of /etc/resolv.conf' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand disconnect" -l ca -d 'The certificate authority that servers must have, in PEM [default: the system\'s]' -r -F
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand disconnect" -l token-file -d 'Send the access token in this file, over https only' -r -F
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand disconnect" -l client-id -d 'Get a token as this client' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand disconnect" -l secret-file -d 'The file of that client\'s secret' -r -F
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand disconnect" -l issuer -d 'The authorization server [default: the first --at]' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand disconnect" -l scope -d 'The scopes to ask for, such as \'query connection\' [default: whatever the server gives]' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand disconnect" -l json -d 'Print JSON'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand disconnect" -s q -l quiet -d 'Print errors only'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand disconnect" -s v -l verbose -d 'Print more detail'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand disconnect" -s h -l help -d 'Print help'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand sdp" -l at -d 'A node, or a registry\'s Query API; repeatable [default: $GCCG_NMOS_AT, else found by DNS-SD]' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand sdp" -l timeout -d 'How long to wait for each answer' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand sdp" -l dns -d 'The DNS server to ask, in place of those in /etc/resolv.conf' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand sdp" -l domain -d 'The domain to look in, in place of the search list of /etc/resolv.conf' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand sdp" -l ca -d 'The certificate authority that servers must have, in PEM [default: the system\'s]' -r -F
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand sdp" -l token-file -d 'Send the access token in this file, over https only' -r -F
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand sdp" -l client-id -d 'Get a token as this client' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand sdp" -l secret-file -d 'The file of that client\'s secret' -r -F
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand sdp" -l issuer -d 'The authorization server [default: the first --at]' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand sdp" -l scope -d 'The scopes to ask for, such as \'query connection\' [default: whatever the server gives]' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand sdp" -l start -d 'Start the sender if it is idle'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand sdp" -l json -d 'Print JSON'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand sdp" -s q -l quiet -d 'Print errors only'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand sdp" -s v -l verbose -d 'Print more detail'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand sdp" -s h -l help -d 'Print help'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand status" -l at -d 'A node, or a registry\'s Query API; repeatable [default: $GCCG_NMOS_AT, else found by DNS-SD]' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand status" -l timeout -d 'How long to wait for each answer' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand status" -l dns -d 'The DNS server to ask, in place of those in /etc/resolv.conf' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand status" -l domain -d 'The domain to look in, in place of the search list of /etc/resolv.conf' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand status" -l ca -d 'The certificate authority that servers must have, in PEM [default: the system\'s]' -r -F
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand status" -l token-file -d 'Send the access token in this file, over https only' -r -F
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand status" -l client-id -d 'Get a token as this client' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand status" -l secret-file -d 'The file of that client\'s secret' -r -F
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand status" -l issuer -d 'The authorization server [default: the first --at]' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand status" -l scope -d 'The scopes to ask for, such as \'query connection\' [default: whatever the server gives]' -r
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand status" -l check -d 'Exit with 1 if anything is degraded or unhealthy'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand status" -l json -d 'Print JSON'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand status" -s q -l quiet -d 'Print errors only'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand status" -s v -l verbose -d 'Print more detail'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand status" -s h -l help -d 'Print help'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand help; and not __fish_seen_subcommand_from list connect disconnect sdp status help" -f -a "list" -d 'Show the senders and receivers, with their formats and what each receiver takes'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand help; and not __fish_seen_subcommand_from list connect disconnect sdp status help" -f -a "connect" -d 'Have a receiver take a sender; one that is idle is started, and one that is running is left alone'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand help; and not __fish_seen_subcommand_from list connect disconnect sdp status help" -f -a "disconnect" -d 'Make a receiver idle; its sender goes on'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand help; and not __fish_seen_subcommand_from list connect disconnect sdp status help" -f -a "sdp" -d 'Print a sender\'s SDP, or its other transport file'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand help; and not __fish_seen_subcommand_from list connect disconnect sdp status help" -f -a "status" -d 'Show what is active, and the health that gccg nodes report'
complete -c gccg-nmos-ctl -n "__fish_gccg_nmos_ctl_using_subcommand help; and not __fish_seen_subcommand_from list connect disconnect sdp status help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
