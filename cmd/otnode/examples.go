package main

import (
	"strings"

	"github.com/urfave/cli/v2"
)

// examples holds the examples in each command's --help, by the command's path. A
// command with subcommands shows the first example of each.
var examples = map[string][]string{
	"demo": {"otnode demo", "otnode demo --keep"},
	"solve": {
		"otnode solve sources.csv targets.csv --plan plan.csv --plot plan.svg",
		"otnode solve a.npy b.npy --metric euclidean --json",
		"otnode solve drivers.csv riders.csv --metric haversine --mass partial",
		"otnode solve shops.csv homes.csv --id-column name --weight-column people --coordinates east,north",
		"otnode solve a.npy b.npy --costs M.npy",
		"otnode solve --pairs routes.csv --mass partial",
		"otnode solve before.png after.png --grid",
	},
	"drift": {
		"otnode drift reference.csv today.csv --report drift.html",
		"otnode drift train.npy live.npy --permutations 999 --level 0.01 --fail-on-drift",
	},
	"serve": {
		"otnode serve",
		"otnode serve --config node.toml",
		"otnode serve --data-dir n2 --listen 127.0.0.1:7410 --peer-listen 127.0.0.1:7411 --join 127.0.0.1:7401",
	},
	"instance create": {
		"otnode instance create drift recent.npy reference.npy",
		"otnode instance create rides drivers.csv riders.csv --metric haversine --mass partial",
		"otnode instance create copy --problem problem.json",
	},
	"monitor create": {"otnode monitor create orders last-month.csv --window 200"},
	"monitor add":    {"otnode monitor add orders today.csv", "tail -n +1 -f orders.csv | otnode monitor add orders -"},
	"monitor show":   {"otnode monitor show orders"},
	"instance list":  {"otnode instance list"},
	"instance show":  {"otnode instance show drift"},
	"instance update": {
		"otnode instance update drift today.npy --window 1000",
		"otnode instance update rides moves.jsonl",
		"tail -n +1 -f riders.csv | otnode instance update rides - --side target --window 200",
	},
	"instance cost":     {"otnode instance cost drift --json"},
	"instance plan":     {"otnode instance plan drift --output plan.csv", "otnode instance plan rides --source driver7"},
	"instance watch":    {"otnode instance watch drift", "otnode instance watch drift --after 41 --json"},
	"instance test":     {"otnode instance test drift", "otnode instance test drift --permutations 999 --level 0.001"},
	"instance explain":  {"otnode instance explain drift --top 5"},
	"instance verify":   {"otnode instance verify drift"},
	"instance export":   {"otnode instance export drift > problem.json"},
	"instance delete":   {"otnode instance delete drift"},
	"cluster status":    {"otnode cluster status", "otnode cluster status --server http://127.0.0.1:7410 --json"},
	"cluster drain":     {"otnode cluster drain n3 --dry-run", "otnode cluster drain n3", "otnode cluster drain n3 --cancel"},
	"cluster remove":    {"otnode cluster remove n3"},
	"cluster rebalance": {"otnode cluster rebalance --dry-run", "otnode cluster rebalance"},
	"cluster recover":   {"otnode cluster recover n2 n3 --dry-run", "otnode cluster recover n2 n3 --accept-data-loss"},
	"ready":             {"otnode ready", "otnode ready --server 127.0.0.1:7410 --ca-file otnode-certs/ca.pem"},
	"backup":            {"otnode backup cluster.backup", "otnode backup default.backup --tenant default"},
	"restore":           {"otnode restore cluster.backup"},
	"certs":             {"otnode certs n1=10.0.0.1 n2=10.0.0.2 n3=10.0.0.3", "otnode certs --dir certs n4=10.0.0.4,n4.example.com"},
	"tenant create":     {"otnode tenant create acme --instances 10 --points 100000"},
	"tenant update":     {"otnode tenant update acme --update-rate 500"},
	"tenant list":       {"otnode tenant list"},
	"tenant show":       {"otnode tenant show acme"},
	"tenant delete":     {"otnode tenant delete acme"},
	"token create":      {"otnode token create --tenant acme --role write --expires-in 30d"},
	"token list":        {"otnode token list --tenant acme"},
	"token revoke":      {"otnode token revoke ID --tenant acme"},
	"chaos":             {"otnode chaos", "otnode chaos --nodes 5 --duration 60s --seed 7 --faults kill,partition --report chaos.html"},
	"bench":             {"otnode bench --size 500", "otnode bench --data plane --size 2000 --kind nudge --no-baseline", "otnode bench --suite batches --case city/tick"},
	"completion": {
		"source <(otnode completion bash)",
		"source <(otnode completion zsh)",
		"otnode completion fish > ~/.config/fish/completions/otnode.fish",
	},
	"version": {"otnode version"},
}

// addExamples ends each description with the command's examples.
func addExamples(app *cli.App) {
	eachCommand(app.Commands, "", func(path string, command *cli.Command) {
		lines := examples[path]
		eachCommand(command.Subcommands, path+" ", func(path string, _ *cli.Command) {
			lines = append(lines, examples[path][:min(len(examples[path]), 1)]...)
		})
		command.Description = withExamples(command.Description, lines)
	})
	app.Description = withExamples(app.Description, []string{
		examples["demo"][0], examples["solve"][0], examples["serve"][0], examples["instance create"][0], examples["instance update"][0],
	})
}

func withExamples(description string, lines []string) string {
	if len(lines) == 0 {
		return description
	}
	return strings.TrimSpace(description + "\n\nExamples:\n  " + strings.Join(lines, "\n  "))
}

// eachCommand visits commands at every depth, with paths such as "instance list".
func eachCommand(commands []*cli.Command, prefix string, visit func(path string, command *cli.Command)) {
	for _, command := range commands {
		visit(prefix+command.Name, command)
		eachCommand(command.Subcommands, prefix+command.Name+" ", visit)
	}
}
