package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/otnode/otnode/internal/harness/localcluster"
)

var (
	commandsSection = regexp.MustCompile(`(?s)\nCOMMANDS:\n(.*?)\n\n`)
	commandLine     = regexp.MustCompile(`(?m)^ +([a-z-]+)`)
	// flagLine matches a flag's name, and then a space if it takes a value.
	flagLine = regexp.MustCompile(`(?m)^   (--[a-z0-9-]+)( \S)?`)
)

// commandFeatures lists a command, its flags and its subcommands, from their help.
func commandFeatures(binary string, words ...string) ([]string, error) {
	help, err := output("", binary, append(slices.Clone(words), "--help")...)
	if err != nil {
		return nil, err
	}
	command := strings.Join(append([]string{"otnode"}, words...), " ")
	lines := []string{command}
	for _, match := range flagLine.FindAllStringSubmatch(help, -1) {
		if match[2] != "" {
			match[1] += " VALUE"
		}
		lines = append(lines, command+" "+match[1])
	}
	if section := commandsSection.FindStringSubmatch(help); section != nil {
		for _, match := range commandLine.FindAllStringSubmatch(section[1], -1) {
			below, err := commandFeatures(binary, append(slices.Clone(words), match[1])...)
			if err != nil {
				return nil, err
			}
			lines = append(lines, below...)
		}
	}
	return lines, nil
}

// servedFeatures starts a node on loopback, and lists what its OpenAPI document offers.
func servedFeatures(binary string) ([]string, error) {
	dir, err := os.MkdirTemp("", "compatcheck-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	cluster, err := localcluster.Start(ctx, localcluster.Config{Binary: binary, Dir: dir, Nodes: 1})
	if err != nil {
		return nil, err
	}
	defer cluster.Close()
	response, err := (&http.Client{Timeout: time.Minute}).Get(cluster.Nodes[0].URL + "/openapi.json")
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	var document object
	if err := json.NewDecoder(response.Body).Decode(&document); err != nil {
		return nil, err
	}
	return routeFeatures(document), nil
}

type object = map[string]any

// routeFeatures lists every fact under the document's paths but its prose.
func routeFeatures(document object) (lines []string) {
	var walk func(path string, value any, inside []string)
	walk = func(path string, value any, inside []string) {
		switch value := value.(type) {
		case object:
			// A schema is followed wherever it is used, so its name may change.
			if ref, ok := value["$ref"].(string); ok && !slices.Contains(inside, ref) {
				var target any = document
				for key := range strings.SplitSeq(strings.TrimPrefix(ref, "#/"), "/") {
					target = target.(object)[key]
				}
				walk(path, target, append(slices.Clone(inside), ref))
			}
			for key, member := range value {
				if key == "anyOf" && strings.Contains(path, " requestBody ") {
					// A request may come to have more forms, of which one is the old.
					walk(path, member, inside)
				} else if _, isText := member.(string); !isText || !slices.Contains([]string{"$ref", "description", "summary", "title"}, key) {
					walk(path+" "+key, member, inside)
				}
			}
			lines = append(lines, path)
		case []any:
			for _, member := range value {
				if parameter, ok := member.(object); ok && parameter["name"] != nil {
					walk(fmt.Sprint(path, " ", parameter["name"]), member, inside)
				} else {
					walk(path, member, inside)
				}
			}
		default:
			// A request may come to need fewer fields.
			if !strings.Contains(path, " requestBody ") || !strings.HasSuffix(path, " required") {
				lines = append(lines, fmt.Sprint(path, " ", value))
			}
		}
	}
	walk("route", document["paths"], nil)
	return lines
}
